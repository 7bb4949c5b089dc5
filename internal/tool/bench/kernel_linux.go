package bench

import (
	"errors"
	"fmt"
	"os"
	"strings"
	"syscall"
	"time"

	"golang.org/x/sys/unix"
)

// cpuTime is what this process has used, in user space and in the kernel.
func cpuTime() time.Duration {
	var usage unix.Rusage
	_ = unix.Getrusage(unix.RUSAGE_SELF, &usage) // it fails only for bad arguments
	return time.Duration(usage.Utime.Nano() + usage.Stime.Nano())
}

// withCongestion sets the congestion control of TCP sockets, unless name is empty.
func withCongestion(name string) func(network, address string, c syscall.RawConn) error {
	return func(network, _ string, c syscall.RawConn) (err error) {
		if name == "" || !strings.HasPrefix(network, "tcp") {
			return nil
		}
		if failed := c.Control(func(fd uintptr) { err = setCongestion(int(fd), name) }); failed != nil {
			return failed
		}
		return err
	}
}

// checkCongestion reports whether the kernel lets this process use a congestion control.
func checkCongestion(name string) error {
	fd, err := unix.Socket(unix.AF_INET, unix.SOCK_STREAM|unix.SOCK_CLOEXEC, 0)
	if err != nil {
		return os.NewSyscallError("socket", err)
	}
	defer unix.Close(fd)
	return setCongestion(fd, name)
}

func setCongestion(fd int, name string) error {
	err := unix.SetsockoptString(fd, unix.IPPROTO_TCP, unix.TCP_CONGESTION, name)
	switch {
	case errors.Is(err, unix.ENOENT):
		available, _ := os.ReadFile("/proc/sys/net/ipv4/tcp_available_congestion_control") // only a hint
		return fmt.Errorf("the kernel has no congestion control %q: have root load its module, or give --kernel-congestion one of: %s",
			name, strings.TrimSpace(string(available)))
	case errors.Is(err, unix.EPERM):
		return fmt.Errorf("this user may not choose the kernel's congestion control %q: run as root, or have root add it to net.ipv4.tcp_allowed_congestion_control", name)
	case err != nil:
		return fmt.Errorf("choosing the kernel's congestion control %q: %w", name, err)
	}
	return nil
}
