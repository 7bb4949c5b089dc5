package tun

import (
	"cmp"
	"errors"
	"fmt"
	"os"
	"strings"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"
)

// clonePath is a variable so that tests can do without it.
var clonePath = "/dev/net/tun"

func open(cfg Config) (Device, error) {
	if len(cfg.Name) >= unix.IFNAMSIZ || strings.ContainsAny(cfg.Name, "/: \t\n") || cfg.Name == "." || cfg.Name == ".." {
		return nil, fmt.Errorf("not a name for a device: use at most %d bytes, with no slash, colon or space", unix.IFNAMSIZ-1)
	}
	flags := uint16(unix.IFF_TUN | unix.IFF_NO_PI)
	if !cfg.NoOffload {
		flags |= unix.IFF_VNET_HDR
	}
	if cfg.Queues > 1 {
		// The kernel would let us join, and then share the other program's packets between us.
		if t := existing(cfg.Name); t != nil && t.Queues+t.DisabledQueues > 0 {
			return nil, explainAttach(unix.EBUSY)
		}
		flags |= unix.IFF_MULTI_QUEUE
	}
	d := newKernelDevice(cmp.Or(cfg.Name, "utcp%d"), !cfg.NoOffload)
	var err error
	for i := 0; i < max(cfg.Queues, 1) && err == nil; i++ {
		err = d.addQueue(flags)
	}
	if err == nil {
		err = d.configure(cfg)
	}
	if err != nil {
		d.Close()
		return nil, err
	}
	return d, nil
}

// existing returns the TUN or TAP of that name in the calling thread's namespace, if there is one.
func existing(name string) *netlink.Tuntap {
	link, _ := netlink.LinkByName(name)
	t, _ := link.(*netlink.Tuntap)
	return t
}

func (d *kernelDevice) addQueue(flags uint16) error {
	fd, err := unix.Open(clonePath, unix.O_RDWR|unix.O_CLOEXEC, 0)
	if err != nil {
		return explainOpen(err)
	}
	ifr, err := unix.NewIfreq(d.name)
	if err == nil {
		ifr.SetUint16(flags)
		err = explainAttach(unix.IoctlIfreq(fd, unix.TUNSETIFF, ifr))
	}
	if err == nil {
		d.name = ifr.Name()
		err = d.setOffloads(fd)
	}
	if err == nil && len(d.files) > 0 { // until a stack reads it, it must get no packets
		err = setQueue(fd, unix.IFF_DETACH_QUEUE)
	}
	if err != nil {
		unix.Close(fd)
		return err
	}
	// The descriptor still blocks, which keeps the file out of Go's poller: see stack/internal/device.
	d.files = append(d.files, os.NewFile(uintptr(fd), clonePath))
	return nil
}

func explainOpen(err error) error {
	advice := "check the device"
	switch {
	case errors.Is(err, unix.ENOENT), errors.Is(err, unix.ENODEV), errors.Is(err, unix.ENXIO):
		advice = `run "modprobe tun", or start the container with "--device ` + clonePath + `"`
	case errors.Is(err, os.ErrPermission):
		advice = `run as root, or have root run "chmod 666 ` + clonePath + `" as most systems do`
	}
	return fmt.Errorf("%s: %w; %s", clonePath, err, advice)
}

func explainAttach(err error) error {
	switch {
	case errors.Is(err, os.ErrPermission):
		return fmt.Errorf(`%w; run as root or with CAP_NET_ADMIN, or have root make the device for you with "utcp attach"`, err)
	case errors.Is(err, unix.EBUSY):
		return fmt.Errorf("%w; another program has the device open: stop it, or choose another name", err)
	case errors.Is(err, unix.EINVAL):
		return fmt.Errorf("%w; a device of that name exists, and is not a TUN or differs in having several queues: choose another name", err)
	}
	return err
}

func (d *kernelDevice) setOffloads(fd int) error {
	offloads := 0
	if d.offload {
		const virtioSize = 10
		if err := unix.IoctlSetPointerInt(fd, unix.TUNSETVNETHDRSZ, virtioSize); err != nil {
			return fmt.Errorf("setting the size of the virtio header: %w", err)
		}
		offloads = unix.TUN_F_CSUM | unix.TUN_F_TSO4 | unix.TUN_F_TSO6
	}
	if err := unix.IoctlSetInt(fd, unix.TUNSETOFFLOAD, offloads); err != nil && d.offload {
		return fmt.Errorf("turning offloads on: %w; try Config.NoOffload", err)
	}
	return nil
}

func setQueue(fd int, flag uint16) error {
	var ifr unix.Ifreq
	ifr.SetUint16(flag)
	return os.NewSyscallError("TUNSETQUEUE", unix.IoctlIfreq(fd, unix.TUNSETQUEUE, &ifr))
}

func adopt(fd, mtu int) (Device, error) {
	var ifr unix.Ifreq
	if err := unix.IoctlIfreq(fd, unix.TUNGETIFF, &ifr); err != nil {
		return nil, fmt.Errorf("not an open TUN device: %w", err)
	}
	if ifr.Uint16()&unix.IFF_TUN == 0 {
		return nil, errors.New("it is a TAP device: create it with IFF_TUN and IFF_NO_PI")
	}
	// TUNGETIFF cannot tell this, as it gives the bit of IFF_NO_PI a second meaning.
	if t := existing(ifr.Name()); mtu == 0 && t != nil && t.Flags&netlink.TUNTAP_NO_PI == 0 {
		return nil, errors.New("it puts a header before each packet: create it with IFF_NO_PI")
	}
	d := newKernelDevice(ifr.Name(), ifr.Uint16()&unix.IFF_VNET_HDR != 0)
	d.fixedMTU = mtu
	err := d.setOffloads(fd)
	if err == nil && mtu == 0 {
		if err = d.monitor(); err != nil {
			err = fmt.Errorf("asking for the MTU of %s: %w; pass the MTU", d.name, err)
		}
	}
	if err != nil {
		d.Close()
		return nil, err
	}
	d.files = append(d.files, os.NewFile(uintptr(fd), clonePath))
	return d, nil
}
