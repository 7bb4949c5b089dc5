//go:build darwin || freebsd || openbsd || windows

package tun

import (
	"cmp"
	"errors"
	"fmt"
	"runtime"

	wgtun "golang.zx2c4.com/wireguard/tun"
)

func open(cfg Config) (Device, error) {
	if len(cfg.HostAddrs) > 0 || cfg.Queues > 1 {
		return nil, fmt.Errorf("HostAddrs and Queues work only on Linux; set the addresses with the system's tools: %w", errors.ErrUnsupported)
	}
	name := "utcp"
	if runtime.GOOS == "darwin" {
		name = "utun"
	}
	return wgtun.CreateTUN(cmp.Or(cfg.Name, name), cmp.Or(cfg.MTU, defaultMTU))
}
