package device

import (
	"errors"
	"os"
	"syscall"
	"time"
	"unsafe"

	"golang.org/x/sys/unix"
)

// A watcher parks a goroutine until a device is readable.
//
// Go's poller wakes a thread for every packet on a descriptor that it knows, even if the goroutine
// that will read it is already running. So the device sits in an epoll set of its own, armed only
// during wait, and Go's poller knows that set.
type watcher struct {
	device syscall.RawConn
	set    *os.File
	raw    syscall.RawConn

	setFD uintptr
	armed bool
	event unix.EpollEvent
	err   error
	step  func(fd uintptr) bool
	arm   func(fd uintptr)
}

func (w *watcher) watch(device syscall.RawConn) error {
	set, err := unix.EpollCreate1(unix.EPOLL_CLOEXEC)
	if err != nil {
		return os.NewSyscallError("epoll_create1", err)
	}
	closed := device.Control(func(fd uintptr) {
		err = errors.Join(
			unix.SetNonblock(set, true), unix.SetNonblock(int(fd), true),
			unix.EpollCtl(set, unix.EPOLL_CTL_ADD, int(fd), &unix.EpollEvent{Events: unix.EPOLLONESHOT}))
	})
	w.device, w.set = device, os.NewFile(uintptr(set), "epoll")
	if err = errors.Join(err, closed); err == nil {
		w.raw, err = w.set.SyscallConn()
	}
	if err != nil {
		w.set.Close()
	}
	w.step, w.arm = w.onPoll, w.armDevice
	return err
}

// wait returns when the device may be readable, or after interrupt.
func (w *watcher) wait() error {
	w.err = nil
	switch err := w.raw.Read(w.step); {
	case err == nil:
		return w.err
	case errors.Is(err, os.ErrDeadlineExceeded):
		return w.set.SetReadDeadline(time.Time{})
	default:
		return os.ErrClosed
	}
}

// onPoll is called before the goroutine parks, and again when it wakes.
func (w *watcher) onPoll(set uintptr) (done bool) {
	// Only taking the event disarms the device, so it is still armed after an interrupted wait, or
	// if another goroutine has read the packet. Arming it twice could hide an event.
	if w.armed {
		n, _, errno := unix.RawSyscall6(unix.SYS_EPOLL_PWAIT, set, uintptr(unsafe.Pointer(&w.event)), 1, 0, 0, 0)
		w.armed = errno != 0 || n == 0
		return !w.armed || errno != 0
	}
	w.armed, w.setFD = true, set
	if w.device.Control(w.arm) != nil {
		w.err = os.ErrClosed
	}
	return w.err != nil
}

func (w *watcher) armDevice(fd uintptr) {
	w.event = unix.EpollEvent{Events: unix.EPOLLIN | unix.EPOLLONESHOT}
	if err := unix.EpollCtl(int(w.setFD), unix.EPOLL_CTL_MOD, int(fd), &w.event); err != nil {
		w.err = os.NewSyscallError("epoll_ctl", err)
	}
}

// interrupt ends the wait that is under way, or else the next.
func (w *watcher) interrupt() { _ = w.set.SetReadDeadline(time.Unix(1, 0)) } // fails only once closed

// close ends any wait for good. It leaves the device open.
func (w *watcher) close() { w.set.Close() }
