package tun

import (
	"errors"
	"fmt"
	"os"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"
)

const pollPeerClosed = unix.POLLRDHUP

// adoptTUN returns a device whose Close ends with release.
func adoptTUN(fd int, stat *unix.Stat_t, mtu int, release func()) (Device, error) {
	name, flags, err := identifyTUN(fd, stat)
	if err != nil {
		return nil, err
	}
	// In another namespace the name may be another device's. A caller that gives no MTU vouches for it.
	here := mtu == 0 || inThisNamespace(fd)
	// TUNGETIFF cannot tell this, as it gives the bit of IFF_NO_PI a second meaning.
	if here {
		if t := existing(name); t != nil && t.Flags&netlink.TUNTAP_NO_PI == 0 {
			return nil, errors.New("it puts a header before each packet: create it with IFF_NO_PI")
		}
	}
	d := newKernelDevice(name, flags&unix.IFF_VNET_HDR != 0)
	if d.fixedMTU = mtu; mtu == 0 {
		if err = d.monitor(); err != nil {
			err = explainMTU(name, err)
		}
	}
	if err == nil {
		err = d.addFile(fd)
	}
	if err == nil {
		var found *features
		if here {
			found = readFeatures(name, &d.undo)
		}
		d.keepHeaderSize(fd)
		d.keepOffloads(fd, found, found.offloads())
		err = d.setOffloads(fd)
	}
	if err != nil {
		d.Close()
		return nil, err
	}
	d.undo = append(undoList{release}, d.undo...)
	return d.device(), nil
}

func identifyTUN(fd int, stat *unix.Stat_t) (name string, flags uint16, err error) {
	const tunMajor, tunMinor = 10, 200
	var ifr unix.Ifreq
	switch err := unix.IoctlIfreq(fd, unix.TUNGETIFF, &ifr); {
	case errors.Is(err, os.ErrPermission) && uint64(stat.Rdev) == unix.Mkdev(tunMajor, tunMinor): //nolint:unconvert // 32 bits on MIPS
		// Android may deny an app every ioctl. The TUNs that it hands out carry bare packets.
		return fmt.Sprint("fd", fd), unix.IFF_TUN, nil
	case err != nil:
		return "", 0, fmt.Errorf("not an open TUN device: %w", err)
	case ifr.Uint16()&unix.IFF_TUN == 0:
		return "", 0, errors.New("it is a TAP device: create it with IFF_TUN and IFF_NO_PI")
	}
	return ifr.Name(), ifr.Uint16(), nil
}

// inThisNamespace reports that the TUN is known to be in the calling thread's network namespace.
// Asking takes CAP_NET_ADMIN.
func inThisNamespace(fd int) bool {
	namespace, err := unix.IoctlRetInt(fd, unix.TUNGETDEVNETNS)
	if err != nil {
		return false
	}
	defer unix.Close(namespace)
	var its, ours unix.Stat_t
	return unix.Fstat(namespace, &its) == nil && unix.Stat("/proc/thread-self/ns/net", &ours) == nil && its.Ino == ours.Ino
}
