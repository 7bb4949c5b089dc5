//go:build !linux && !darwin && !freebsd && !openbsd && !windows

package tun

import (
	"errors"
	"fmt"
	"runtime"
)

func open(Config) (Device, error) {
	return nil, fmt.Errorf("no TUN can be opened on %s; use FromReadWriter or Pipe: %w", runtime.GOOS, errors.ErrUnsupported)
}
