//go:build unix && !linux

package tun

import (
	"errors"
	"fmt"

	"golang.org/x/sys/unix"
)

const pollPeerClosed = 0 // POLLHUP says it

func adoptTUN(int, *unix.Stat_t, int, func()) (Device, error) {
	return nil, fmt.Errorf("it is a character device; for a BSD's TUN use wireguard-go's tun.CreateTUNFromFile: %w", errors.ErrUnsupported)
}
