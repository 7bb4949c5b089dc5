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

	"github.com/utcp-stack/utcp/tun"
)

const never = time.Duration(math.MaxInt64)

// A realCarrier drives a direction by Go's clock, with two goroutines: one reads, and one wakes when
// packets are due. Neither holds mu while it blocks, as synctest requires.
type realCarrier struct {
	*direction
	from, to tun.Device
	alarm    alarm
	running  sync.WaitGroup
	err      error // what ended readLoop

	// The direction's mu guards the rest.
	drained sync.Cond // packets have left the model
	alarmAt time.Duration
	writing bool // a goroutine is in deliver, and owns frames and bufs
	frames  []*frame
	bufs    [][]byte
}

func startRealCarrier(from, to tun.Device, d *direction) *realCarrier {
	c := &realCarrier{direction: d, from: from, to: to, alarmAt: never}
	c.drained.L = &c.mu
	batch := max(to.BatchSize(), 1)
	if to.File() != nil {
		batch = 1 // each packet is a system call anyway, and a batch is searched for ones to merge
	}
	c.frames = make([]*frame, 0, batch)
	if from.File() != nil || to.File() != nil {
		c.alarm = newPreciseAlarm()
	} else {
		c.alarm = newTimerAlarm()
	}
	c.running.Go(c.readLoop)
	c.running.Go(c.alarmLoop)
	return c
}

func (c *realCarrier) readLoop() {
	bufs := readBuffers(c.from)
	sizes := make([]int, len(bufs))
	for {
		n, err := c.from.Read(bufs, sizes, headroom)
		if !c.accept(bufs[:max(n, 0)], sizes, err) {
			return
		}
	}
}

// accept puts the result of a read in the model, and reports whether to read again.
func (c *realCarrier) accept(bufs [][]byte, sizes []int, err error) bool {
	c.mu.Lock()
	defer c.mu.Unlock()
	now := c.now() // under the lock, so that it is not before that of a Set
	if c.stopped {
		return false
	}
	for i, buf := range bufs {
		if sizes[i] > 0 {
			c.model.send(now, buf[headroom:][:sizes[i]])
		}
	}
	if c.model.instant() {
		c.deliver() // a hand-off to the other goroutine would be the path's only delay
	}
	c.setAlarm()
	for !c.stopped && c.model.full(c.now()) {
		c.drained.Wait()
	}
	switch {
	case err == nil:
	case errors.Is(err, wgtun.ErrTooManySegments), errors.Is(err, io.ErrShortBuffer):
		c.model.countDeviceError()
	case errors.Is(err, os.ErrClosed):
		return false
	default:
		c.model.countDeviceError()
		c.err = fmt.Errorf("netem: reading a device: %w", err)
		return false
	}
	return true
}

func (c *realCarrier) alarmLoop() {
	for c.alarm.wait() {
		c.mu.Lock()
		c.alarmAt = never
		c.deliver()
		c.setAlarm()
		c.mu.Unlock()
	}
}

// setAlarm makes sure that the alarm rings for the next packet. A goroutine that is writing does
// so when it has finished.
func (c *realCarrier) setAlarm() {
	if next, ok := c.model.next(); ok && next < c.alarmAt && !c.writing && !c.stopped {
		c.alarmAt = next
		c.alarm.set(next - c.now())
	}
}

// deliver writes the packets that are due, letting go of mu meanwhile.
func (c *realCarrier) deliver() {
	if c.writing {
		return
	}
	c.writing = true
	for !c.stopped && c.takeBatch() {
		c.drained.Broadcast()
		c.mu.Unlock()
		_, err := c.to.Write(c.bufs, headroom)
		for _, f := range c.frames {
			f.release()
		}
		c.mu.Lock()
		if err != nil && !c.stopped {
			c.model.countDeviceError()
		}
	}
	c.writing = false
}

func (c *realCarrier) takeBatch() bool {
	c.frames, c.bufs = c.frames[:0], c.bufs[:0]
	for now := c.now(); len(c.frames) < cap(c.frames); {
		f := c.model.receive(now)
		if f == nil {
			break
		}
		c.frames, c.bufs = append(c.frames, f), append(c.bufs, f.buffer())
	}
	return len(c.frames) > 0
}

func (c *realCarrier) stop() {
	c.mu.Lock()
	defer c.mu.Unlock()
	if !c.stopped {
		c.stopped = true
		c.alarm.close()
		c.drained.Broadcast()
	}
}

func (c *realCarrier) wait() error {
	c.running.Wait()
	return c.err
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
		bufs[i] = make([]byte, headroom+size)
	}
	return bufs
}
