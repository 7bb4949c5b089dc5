package tun

import (
	"strings"

	"golang.org/x/sys/unix"
)

// utunName returns the name of the interface if fd is a utun.
func utunName(fd int) string {
	const sysprotoControl, utunOptIfname = 2, 2
	peer, _ := unix.Getpeername(fd)
	if _, ok := peer.(*unix.SockaddrCtl); !ok {
		return ""
	}
	if name, err := unix.GetsockoptString(fd, sysprotoControl, utunOptIfname); err == nil && strings.HasPrefix(name, "utun") {
		return name
	}
	return ""
}
