package tun

import (
	"errors"
	"time"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"
)

// A TUN's settings belong to the device and not to the descriptor, so the next program gets them.
// Each of these methods notes one before it changes, for Close to put back.

func (d *kernelDevice) keepHeaderSize(fd int) {
	if size, err := unix.IoctlGetUint32(fd, unix.TUNGETVNETHDRSZ); err == nil {
		d.undo.add(func() { _ = unix.IoctlSetPointerInt(fd, unix.TUNSETVNETHDRSZ, int(size)) })
	}
}

// keepOffloads has Close set these offloads. Doing so also rewrites which features ethtool shows as
// requested, so those are put back after it, if they were found.
func (d *kernelDevice) keepOffloads(fd int, found *features, offloads int) {
	d.undo.add(func() {
		if unix.IoctlSetInt(fd, unix.TUNSETOFFLOAD, offloads) != nil {
			_ = unix.IoctlSetInt(fd, unix.TUNSETOFFLOAD, 0)
		}
		var ifr unix.Ifreq
		if found != nil && unix.IoctlIfreq(fd, unix.TUNGETIFF, &ifr) == nil { // it may have a new name, or be gone
			found.request(ifr.Name())
		}
	})
}

// keepFlags notes the flags that attaching has overwritten. Only attaching again can put them back.
func (d *kernelDevice) keepFlags(found *netlink.Tuntap, ours uint16) {
	flags := unix.IFF_TUN | uint16(found.Flags)&(unix.IFF_NO_PI|unix.IFF_VNET_HDR|unix.IFF_MULTI_QUEUE)
	if flags == ours {
		return
	}
	// Opened now, since a descriptor is of the namespace that it was opened in.
	fd, err := unix.Open(clonePath, unix.O_RDWR|unix.O_CLOEXEC, 0)
	if err != nil {
		return
	}
	d.undo.add(func() {
		defer unix.Close(fd)
		name := found.Name
		if d.index != 0 {
			link, err := d.netlink.LinkByIndex(d.index)
			if err != nil {
				return // attaching would make a new one
			}
			name = link.Attrs().Name
		}
		// A child process holds our descriptors, and so the device, from its fork until its exec.
		for range 100 {
			if _, err := attachQueue(fd, name, flags); !errors.Is(err, unix.EBUSY) {
				return
			}
			time.Sleep(retryPause)
		}
	})
}
