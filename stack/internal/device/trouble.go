package device

import (
	"errors"
	"io"
	"net"
	"os"
	"slices"
	"syscall"
	"time"

	"go.uber.org/zap"

	"github.com/utcp-stack/utcp/internal/drop"
)

const (
	minBackoff, maxBackoff = time.Millisecond, 100 * time.Millisecond
	// maxUnexplained is how many reads in a row may fail for no known reason, about a second's worth,
	// before the device is taken to have gone.
	maxUnexplained = 16
)

var (
	// goneErrors say that the device will never be read again.
	goneErrors = []error{os.ErrClosed, net.ErrClosed, io.EOF, io.ErrClosedPipe, errBadFD, syscall.EBADF, syscall.ENODEV, syscall.ENXIO}
	// passingErrors may go on for any time and then end: a shortage, or an outage beneath the device.
	passingErrors = []error{
		syscall.ENOBUFS, syscall.ENOMEM, syscall.EINTR, syscall.EAGAIN, syscall.EMSGSIZE, syscall.ENETDOWN,
		syscall.ENETUNREACH, syscall.EHOSTUNREACH, syscall.ECONNREFUSED, os.ErrDeadlineExceeded,
	}
)

func isAny(err error, list []error) bool {
	return slices.ContainsFunc(list, func(target error) bool { return errors.Is(err, target) })
}

// readTrouble tells a device that has gone from one that has had a bad moment, and keeps a reader from
// spinning on the second. The zero value is a device that works.
type readTrouble struct {
	failures, unexplained int // since the last packet
}

// failed follows a read that gave no packet, with its error if it had one. It returns how long to wait
// before the next, or reports that there should be none.
func (t *readTrouble) failed(cfg *Config, err error) (wait time.Duration, gone bool) {
	if err != nil && !isAny(err, passingErrors) {
		t.unexplained++
	}
	if cfg.done() || isAny(err, goneErrors) || t.unexplained > maxUnexplained {
		return 0, true
	}
	if err != nil {
		cfg.Drop(drop.DeviceError)
	}
	if t.failures++; t.failures == 1 { // it was most likely about one packet
		return 0, false
	}
	if t.failures == 2 && err != nil {
		cfg.Log.Warn("cannot read from the device; trying again", zap.Error(err))
	}
	return min(minBackoff<<min(t.failures-2, 10), maxBackoff), false
}

// sleep returns after d, or when the stack stops.
func (c *Config) sleep(d time.Duration) {
	if d <= 0 {
		return
	}
	timer := time.NewTimer(d)
	defer timer.Stop()
	select {
	case <-timer.C:
	case <-c.Done:
	}
}
