//go:build !linux

package device

import (
	"errors"

	wgtun "golang.zx2c4.com/wireguard/tun"
)

type packetSys struct{}

// Offload exists only on Linux.
type Offload struct{}

// OpenOffload finds no queues, since only Linux has the virtio header.
func OpenOffload(wgtun.Device, func()) ([]*Offload, error) { return nil, nil }

// Send is never called.
func (*Offload) Send(*Packet) error { return errors.ErrUnsupported }

// Read is never called.
func (*Offload) Read(*Arrival) (bool, error) { return false, errors.ErrUnsupported }

// Wait is never called.
func (*Offload) Wait() error { return errors.ErrUnsupported }

// Interrupt is never called.
func (*Offload) Interrupt() {}

// Close is never called.
func (*Offload) Close() {}
