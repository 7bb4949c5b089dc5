package tun

import (
	"errors"
	"os"
	"sync"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"
	"golang.zx2c4.com/wireguard/conn"
	wgtun "golang.zx2c4.com/wireguard/tun"
)

// A kernelDevice is a Linux TUN. With offloads, a stack uses its files directly. Anyone else gets a
// plain device over the first, made on first use because it puts the descriptor in Go's poller. The
// other queues then stay detached, so the kernel sends every packet to the first.
type kernelDevice struct {
	name     string
	offload  bool
	files    []*os.File
	fixedMTU int
	undo     undoList // run once the files are closed

	index   int
	netlink *netlink.Handle // in the device's namespace; nil if the MTU is fixed

	events  chan wgtun.Event
	done    chan struct{}
	running sync.WaitGroup

	mu     sync.Mutex
	plain  wgtun.Device
	closed bool
}

func newKernelDevice(name string, offload bool) *kernelDevice {
	d := &kernelDevice{name: name, offload: offload, events: make(chan wgtun.Event, 16), done: make(chan struct{})}
	d.events <- wgtun.EventUp
	return d
}

// A wholeKernelDevice has no offloads, and so no segments to cut.
type wholeKernelDevice struct{ *kernelDevice }

func (wholeKernelDevice) WholePackets() {}

// device returns d as its callers get it.
func (d *kernelDevice) device() Device {
	if d.offload {
		return d
	}
	return wholeKernelDevice{d}
}

// addFile adds a queue with a duplicate of fd.
//
// The file must be out of Go's poller: see stack/internal/device. Yet its Close must wait for the
// calls under way, since one that came after blocking mode was put back would never return, and Go
// waits only for files that it polls. So the file is made on a stand-in, whose place the TUN takes.
func (d *kernelDevice) addFile(fd int) error {
	standIn, err := unix.Eventfd(0, unix.EFD_CLOEXEC|unix.EFD_NONBLOCK)
	if err != nil {
		return os.NewSyscallError("eventfd", err)
	}
	d.files = append(d.files, os.NewFile(uintptr(standIn), clonePath))
	return os.NewSyscallError("dup3", unix.Dup3(fd, standIn, unix.O_CLOEXEC))
}

// monitor finds the device in the calling thread's namespace, and reports its changes as events.
func (d *kernelDevice) monitor() (err error) {
	if d.netlink, err = netlink.NewHandle(unix.NETLINK_ROUTE); err != nil {
		return err
	}
	link, err := d.netlink.LinkByName(d.name)
	if err != nil {
		return err
	}
	d.index = link.Attrs().Index
	updates := make(chan netlink.LinkUpdate)
	if err := netlink.LinkSubscribe(updates, d.done); err != nil {
		return err
	}
	d.running.Go(func() {
		up, mtu := link.Attrs().RawFlags&unix.IFF_UP != 0, link.Attrs().MTU
		for u := range updates {
			if int(u.Index) != d.index {
				continue
			}
			var event wgtun.Event
			if now := u.Flags&unix.IFF_UP != 0; now != up {
				if up, event = now, wgtun.EventDown; now {
					event = wgtun.EventUp
				}
			}
			if u.Attrs().MTU != mtu {
				mtu, event = u.Attrs().MTU, event|wgtun.EventMTUUpdate
			}
			if event != 0 {
				select {
				case d.events <- event:
				default: // no one is listening
				}
			}
		}
	})
	return nil
}

// OffloadQueues gives a stack the device's files, or none if they lack the virtio header.
func (d *kernelDevice) OffloadQueues() ([]*os.File, error) {
	if !d.offload {
		return nil, nil
	}
	for _, f := range d.files[1:] {
		if err := control(f, func(fd int) error { return setQueue(fd, unix.IFF_ATTACH_QUEUE) }); err != nil {
			return nil, err
		}
	}
	return d.files, nil
}

func control(f *os.File, do func(fd int) error) error {
	raw, err := f.SyscallConn()
	if err != nil {
		return err
	}
	closed := raw.Control(func(fd uintptr) { err = do(int(fd)) })
	return errors.Join(err, closed)
}

func (d *kernelDevice) plainDevice() (wgtun.Device, error) {
	d.mu.Lock()
	defer d.mu.Unlock()
	if d.closed {
		return nil, os.ErrClosed
	}
	if d.plain != nil {
		return d.plain, nil
	}
	err := control(d.files[0], func(fd int) error {
		if !d.offload {
			plain, err := newFDDevice(fd, fdKind{name: d.name}, 0)
			if err == nil {
				d.plain = plain
			}
			return err
		}
		dup, err := unix.FcntlInt(uintptr(fd), unix.F_DUPFD_CLOEXEC, 0)
		if err == nil {
			d.plain, _, err = wgtun.CreateUnmonitoredTUNFromFD(dup)
		}
		return err
	})
	return d.plain, err
}

func (d *kernelDevice) File() *os.File {
	plain, err := d.plainDevice()
	if err != nil {
		return nil
	}
	return plain.File()
}

func (d *kernelDevice) Read(bufs [][]byte, sizes []int, offset int) (int, error) {
	plain, err := d.plainDevice()
	if err != nil {
		return 0, err
	}
	n, err := plain.Read(bufs, sizes, offset)
	return n, closedIfDeleted(err)
}

func closedIfDeleted(err error) error {
	if err != nil && errors.Is(err, unix.EBADFD) {
		return os.ErrClosed
	}
	return err
}

func (d *kernelDevice) Write(bufs [][]byte, offset int) (int, error) {
	plain, err := d.plainDevice()
	if err != nil {
		return 0, err
	}
	if !d.offload {
		n, err := plain.Write(bufs, offset)
		return n, closedIfDeleted(err)
	}
	if _, err := plain.Write(bufs, offset); err != nil {
		return 0, err
	}
	return len(bufs), nil // wireguard-go's Linux device counts bytes, against its own interface
}

func (d *kernelDevice) MTU() (int, error) {
	d.mu.Lock()
	defer d.mu.Unlock()
	switch {
	case d.closed:
		return 0, os.ErrClosed
	case d.fixedMTU != 0:
		return d.fixedMTU, nil
	}
	link, err := d.netlink.LinkByIndex(d.index)
	if err != nil {
		return 0, err
	}
	return link.Attrs().MTU, nil
}

func (d *kernelDevice) Name() (string, error)      { return d.name, nil }
func (d *kernelDevice) Events() <-chan wgtun.Event { return d.events }

func (d *kernelDevice) BatchSize() int {
	if d.offload {
		return conn.IdealBatchSize
	}
	return fdBatchSize
}

func (d *kernelDevice) Close() error {
	d.mu.Lock()
	defer d.mu.Unlock()
	if d.closed {
		return nil
	}
	d.closed = true
	close(d.done)
	d.running.Wait()
	close(d.events)
	var err error
	if d.plain != nil {
		err = d.plain.Close()
	}
	for _, f := range d.files {
		err = errors.Join(err, f.Close())
	}
	d.undo.run()
	if d.netlink != nil {
		d.netlink.Close()
	}
	return err
}
