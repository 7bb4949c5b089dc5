package netstack

import (
	"syscall"

	"github.com/utcp-stack/utcp/tun"
)

// A device is a direct stack's, with the name, the MTU and the errors that wireguard-go's has.
type device struct {
	tun.Device
	mtu int
}

func (*device) Name() (string, error) { return "go", nil }
func (d *device) MTU() (int, error)   { return d.mtu, nil }

// WholePackets tells a stack that reads this device that no packet is cut into several.
func (*device) WholePackets() {}

// Write stops at a packet that is neither IPv4 nor IPv6.
func (d *device) Write(bufs [][]byte, offset int) (int, error) {
	for i, b := range bufs {
		if len(b) > offset && b[offset]>>4 != 4 && b[offset]>>4 != 6 {
			n, err := d.Device.Write(bufs[:i], offset)
			if err == nil {
				err = syscall.EAFNOSUPPORT
			}
			return n, err
		}
	}
	return d.Device.Write(bufs, offset)
}
