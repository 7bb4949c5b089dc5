//go:build unix

package readable

import (
	"errors"
	"io"
	"reflect"
	"syscall"

	"golang.org/x/sys/unix"
)

// Of returns the Await for r, or nil unless r is one of package net's own sockets.
func Of(r io.Reader) Await {
	// io.Copy hands over an unexported type that embeds the connection.
	t := reflect.TypeOf(r)
	if t != nil && t.Kind() == reflect.Pointer {
		t = t.Elem()
	}
	conn, ok := r.(syscall.Conn)
	if !ok || t.PkgPath() != "net" {
		return nil
	}
	raw, err := conn.SyscallConn()
	if err != nil {
		return nil
	}
	var idle func()
	ready := func(fd uintptr) bool {
		// Unlike a peek, a poll does not use up an error that is waiting.
		n, err := unix.Poll([]unix.PollFd{{Fd: int32(fd), Events: unix.POLLIN}}, 0)
		for errors.Is(err, unix.EINTR) {
			n, err = unix.Poll([]unix.PollFd{{Fd: int32(fd), Events: unix.POLLIN}}, 0)
		}
		if n > 0 || err != nil {
			return true
		}
		idle()
		return false
	}
	return func(f func()) {
		idle = f
		_ = raw.Read(ready) // a deadline or a Close fails the Read that follows, with the error that it would have had
	}
}
