//go:build unix

package tun

import (
	"errors"
	"fmt"
	"net"
	"os"
	"slices"

	"golang.org/x/sys/unix"
)

// An undoList puts back what was changed, last first. A step that fails has no one to tell: the
// device may be gone, or the right to change it.
type undoList []func()

func (u *undoList) add(step func()) { *u = append(*u, step) }

func (u undoList) run() {
	for _, step := range slices.Backward(u) {
		step()
	}
}

func adopt(fd, mtu int) (Device, error) {
	var stat unix.Stat_t
	if err := unix.Fstat(fd, &stat); err != nil {
		return nil, os.NewSyscallError("fstat", err)
	}
	mode, err := unix.FcntlInt(uintptr(fd), unix.F_GETFL, 0)
	if err != nil {
		return nil, os.NewSyscallError("fcntl", err)
	}
	// Blocking mode is shared with every duplicate of fd, in whatever process.
	release := func() {
		_ = unix.SetNonblock(fd, mode&unix.O_NONBLOCK != 0)
		unix.Close(fd)
	}
	switch stat.Mode & unix.S_IFMT {
	case unix.S_IFCHR:
		return adoptTUN(fd, &stat, mtu, release)
	case unix.S_IFSOCK:
		return adoptSocket(fd, mtu, release)
	case unix.S_IFIFO:
		return nil, errors.New("it is a pipe, which does not keep packets apart: " + usePackets)
	}
	return nil, errors.New("it is a file, which carries no packets: " + usePackets)
}

const usePackets = "use a TUN, or a socket of type SOCK_DGRAM or SOCK_SEQPACKET"

// adoptSocket returns a device whose Close ends with release.
func adoptSocket(fd, mtu int, release func()) (Device, error) {
	socketType, err := unix.GetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_TYPE)
	if err != nil {
		return nil, os.NewSyscallError("getsockopt", err)
	}
	if socketType == unix.SOCK_STREAM {
		return nil, errors.New("it is a stream socket, which does not keep packets apart: " + usePackets)
	}
	kind := fdKind{name: fmt.Sprint("fd", fd), seqpacket: socketType == unix.SOCK_SEQPACKET}
	if name := utunName(fd); name != "" {
		kind.name, kind.utun = name, true
		if mtu == 0 {
			link, err := net.InterfaceByName(name)
			if err != nil {
				return nil, explainMTU(name, err)
			}
			mtu = link.MTU
		}
	} else if _, err := unix.Getpeername(fd); err != nil && !errors.Is(err, unix.EAFNOSUPPORT) { // a family that Go cannot print
		return nil, fmt.Errorf("the socket has no peer to send to: %w; connect it first", err)
	}
	d, err := newFDDevice(fd, kind, mtu)
	if err != nil {
		return nil, err
	}
	d.undo.add(release)
	return d, nil
}

func explainMTU(name string, err error) error {
	return fmt.Errorf("asking for the MTU of %s: %w; pass the MTU", name, err)
}
