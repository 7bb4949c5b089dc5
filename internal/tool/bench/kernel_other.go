//go:build !linux

package bench

import (
	"errors"
	"syscall"
	"time"
)

var errNotLinux = errors.New("benchmarks need Linux")

func cpuTime() time.Duration { return 0 }

func checkCongestion(string) error { return errNotLinux }

func withCongestion(string) func(network, address string, c syscall.RawConn) error {
	return func(string, string, syscall.RawConn) error { return errNotLinux }
}
