//go:build !linux

package device

import "github.com/utcp-stack/utcp/tun"

type packetSys struct{}

// openQueues finds none, since only Linux has the virtio header.
func openQueues(tun.Device, func()) ([]queue, error) { return nil, nil }
