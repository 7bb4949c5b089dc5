package netem

import (
	"errors"
	"fmt"
	"io"
	"math"
	"os"
	"sync"
	"time"

	wgtun "golang.zx2c4.com/wireguard/tun"

	"github.com/utcp-stack/utcp/internal/wire"
	"github.com/utcp-stack/utcp/tun"
)

const never = time.Duration(math.MaxInt64)

// A direction drives a wire from one device to another with two goroutines: one reads, and one
// wakes when packets are due. Neither holds mu while it blocks, as synctest requires.
type direction struct {
	from, to tun.Device
	start    time.Time
	alarm    alarm
	err      error // what ended readLoop

	mu      sync.Mutex
	drained sync.Cond // packets have left the wire
	wire    *wire.Wire
	alarmAt time.Duration
	stopped bool
	writing bool // a goroutine is in deliver, and owns frames and bufs
	frames  []*wire.Frame
	bufs    [][]byte
}

func newDirection(from, to tun.Device, w *wire.Wire, start time.Time) *direction {
	d := &direction{from: from, to: to, wire: w, start: start, alarmAt: never}
	d.drained.L = &d.mu
	batch := max(to.BatchSize(), 1)
	if to.File() != nil {
		batch = 1 // each packet is a system call anyway, and a batch is searched for ones to merge
	}
	d.frames = make([]*wire.Frame, 0, batch)
	if from.File() != nil || to.File() != nil {
		d.alarm = newPreciseAlarm()
	} else {
		d.alarm = newTimerAlarm()
	}
	return d
}

func (d *direction) now() time.Duration { return time.Since(d.start) }

func (d *direction) readLoop() {
	bufs := readBuffers(d.from)
	sizes := make([]int, len(bufs))
	for {
		n, err := d.from.Read(bufs, sizes, wire.Headroom)
		if !d.accept(bufs[:max(n, 0)], sizes, err) {
			return
		}
	}
}

// accept puts the result of a read on the wire, and reports whether to read again.
func (d *direction) accept(bufs [][]byte, sizes []int, err error) bool {
	now := d.now()
	d.mu.Lock()
	defer d.mu.Unlock()
	if d.stopped {
		return false
	}
	for i, buf := range bufs {
		if sizes[i] > 0 {
			d.wire.Send(now, buf[wire.Headroom:][:sizes[i]])
		}
	}
	if d.wire.Instant() {
		d.deliver() // a hand-off to the other goroutine would be the path's only delay
	}
	d.setAlarm()
	for !d.stopped && d.wire.Full(d.now()) {
		d.drained.Wait()
	}
	switch {
	case err == nil:
	case errors.Is(err, wgtun.ErrTooManySegments), errors.Is(err, io.ErrShortBuffer):
		d.wire.CountDeviceError()
	case errors.Is(err, os.ErrClosed):
		return false
	default:
		d.wire.CountDeviceError()
		d.err = fmt.Errorf("netem: reading a device: %w", err)
		return false
	}
	return true
}

func (d *direction) alarmLoop() {
	for d.alarm.wait() {
		d.mu.Lock()
		d.alarmAt = never
		d.deliver()
		d.setAlarm()
		d.mu.Unlock()
	}
}

// setAlarm makes sure that the alarm rings for the next packet. A goroutine that is writing does
// so when it has finished.
func (d *direction) setAlarm() {
	if next, ok := d.wire.Next(); ok && next < d.alarmAt && !d.writing && !d.stopped {
		d.alarmAt = next
		d.alarm.set(next - d.now())
	}
}

// deliver writes the packets that are due, letting go of mu meanwhile.
func (d *direction) deliver() {
	if d.writing {
		return
	}
	d.writing = true
	for !d.stopped && d.takeBatch() {
		d.drained.Broadcast()
		d.mu.Unlock()
		_, err := d.to.Write(d.bufs, wire.Headroom)
		for _, f := range d.frames {
			f.Release()
		}
		d.mu.Lock()
		if err != nil && !d.stopped {
			d.wire.CountDeviceError()
		}
	}
	d.writing = false
}

func (d *direction) takeBatch() bool {
	d.frames, d.bufs = d.frames[:0], d.bufs[:0]
	for now := d.now(); len(d.frames) < cap(d.frames); {
		f := d.wire.Receive(now)
		if f == nil {
			break
		}
		d.frames, d.bufs = append(d.frames, f), append(d.bufs, f.Buffer())
	}
	return len(d.frames) > 0
}

func (d *direction) stats() Stats {
	d.mu.Lock()
	defer d.mu.Unlock()
	return Stats(d.wire.Stats())
}

func (d *direction) stop() {
	d.mu.Lock()
	defer d.mu.Unlock()
	if !d.stopped {
		d.stopped = true
		d.alarm.close()
		d.drained.Broadcast()
	}
}

// readBuffers returns enough buffers for anything that one Read of dev may yield.
func readBuffers(dev tun.Device) [][]byte {
	const (
		maxPacket  = 65535
		minPayload = 8   // Linux's least MSS, less a full set of options
		maxHeaders = 256 // IP and TCP, with options and extension headers
	)
	mtu, err := dev.MTU()
	if err != nil || mtu <= 0 || mtu > maxPacket {
		mtu = maxPacket
	}
	batch := max(dev.BatchSize(), 1)
	count := batch
	_, whole := dev.(interface{ WholePackets() })
	if !whole && batch > 1 {
		count = max(batch, maxPacket/minPayload+1)
	}
	bufs := make([][]byte, count)
	for i := range bufs {
		size := 0
		if i == 0 || !whole {
			// No piece of a split segment is larger than those before it, so the later buffers
			// can be small.
			size = maxHeaders + maxPacket/(i+1)
		}
		if i < batch {
			size = max(size, mtu)
		}
		bufs[i] = make([]byte, wire.Headroom+size)
	}
	return bufs
}
