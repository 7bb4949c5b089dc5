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
	// recovered is how long a read must wait, as a healthy one does, to end such a row.
	recovered = 10 * time.Second
	// maxOversized is how many packets may be too large before the reader takes a breath. It is no
	// longer than that, since good packets may be behind them.
	maxOversized = 256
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
	failures, unexplained, oversized int // since the last packet
	failedAt                         time.Duration
}

// tooLarge follows a read whose packet did not fit the buffers. Its results are those of failed.
func (t *readTrouble) tooLarge(cfg *Config) (wait time.Duration, gone bool) {
	cfg.Drop(drop.DeviceError)
	if t.oversized++; t.oversized%maxOversized == 0 {
		wait = minBackoff
	}
	return wait, cfg.done()
}

// failed follows a read that gave no packet, with its error if it had one. It returns how long to wait
// before the next, or reports that there should be none.
func (t *readTrouble) failed(cfg *Config, err error) (wait time.Duration, gone bool) {
	now := cfg.Clock.Now()
	if now-t.failedAt > recovered {
		*t = readTrouble{}
	}
	if t.failedAt = now; err != nil && !isAny(err, passingErrors) {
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
