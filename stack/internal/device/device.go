package stack

import (
	"errors"
	"math"
	"os"
	"sync"
	"sync/atomic"
	"time"

	"go.uber.org/zap"
	wgtun "golang.zx2c4.com/wireguard/tun"

	"github.com/utcp-stack/utcp/internal/drop"
	"github.com/utcp-stack/utcp/internal/simulated"
	link "github.com/utcp-stack/utcp/stack/internal/device"
	"github.com/utcp-stack/utcp/tun"
)

// flushTimeout is how long Close lets a device take the last packets.
const flushTimeout = 250 * time.Millisecond

// A device is the stack's end of its tun.Device. It has pollers on the offload path, batched on the
// batched path, and neither in a simulation.
type device struct {
	s       *Stack
	dev     tun.Device
	pollers []*poller
	batched *link.Batched
	written chan struct{} // closed when the batched writer has finished
	failing atomic.Bool   // a write has failed, and that has been logged

	// Senders that found the batched path full, in the order that they did.
	stalledMu    sync.Mutex
	stalled      []stalled
	stalledCount atomic.Int32
}

// A stalled sender is resumed when the device has room.
type stalled interface{ resume() }

func (d *device) start(s *Stack, dev tun.Device) error {
	d.s, d.dev = s, dev
	if sim, ok := dev.(simulated.Device); ok {
		in := &intake{s: s}
		sim.Attach(func(packet []byte) { in.takeBatch([][]byte{packet}) })
		return nil
	}
	queues, err := link.OpenOffload(dev, func() {
		s.log.Warn("the kernel refused a large segment; sending single packets from now on")
	})
	if err != nil {
		return err
	}
	for _, q := range queues {
		d.pollers = append(d.pollers, newPoller(s, q))
	}
	if len(queues) == 0 {
		d.startBatched()
	}
	for _, p := range d.pollers {
		s.spawn(p.run)
	}
	s.spawn(d.followEvents)
	return nil
}

func (d *device) startBatched() {
	s := d.s
	d.batched, d.written = link.NewBatched(d.dev), make(chan struct{})
	s.spawn(func() {
		defer close(d.written)
		d.batched.RunWriter(d.resumeStalled, d.writeFailed)
	})
	s.spawn(func() {
		in := &intake{s: s}
		s.deviceFailed(d.batched.RunReader(s.MTU, in.takeBatch, func() { s.drop(drop.DeviceError) }))
	})
}

func (d *device) followEvents() {
	s := d.s
	for events := d.dev.Events(); ; {
		select {
		case <-s.life.Done():
			return
		case event, open := <-events:
			if !open {
				if len(d.pollers) > 0 { // the batched reader finds out for itself
					s.deviceFailed(os.ErrClosed)
				}
				return
			}
			d.onEvent(event)
		}
	}
}

func (d *device) onEvent(event wgtun.Event) {
	s := d.s
	if event&wgtun.EventUp != 0 {
		d.failing.Store(false)
	}
	if event&wgtun.EventDown != 0 {
		s.log.Info("the device is down; connections wait for it")
	}
	if event&wgtun.EventMTUUpdate != 0 && s.cfg.MTU == 0 {
		mtu, err := d.dev.MTU()
		if err == nil && mtu != s.MTU() {
			err = s.SetMTU(mtu)
		}
		if err != nil {
			s.log.Warn("cannot follow the device's MTU", zap.Error(err))
		}
	}
}

func (d *device) close() error {
	if d.batched != nil {
		d.batched.Drain()
		patience := time.NewTimer(flushTimeout)
		defer patience.Stop()
		select {
		case <-d.written:
		case <-patience.C:
		}
	}
	for _, p := range d.pollers {
		p.queue.Close()
	}
	if err := d.dev.Close(); err != nil && !errors.Is(err, os.ErrClosed) {
		return err
	}
	return nil
}

func (d *device) pollerFor(shard uint8) *poller {
	switch len(d.pollers) {
	case 0:
		return nil
	case 1:
		return d.pollers[0]
	}
	return d.pollers[int(shard)%len(d.pollers)]
}

// catchUp takes in what is waiting in the device, unless someone is doing that.
func (d *device) catchUp() {
	for _, p := range d.pollers {
		p.tryDrain(maxBatch)
	}
}

// send writes p on the queue for that shard. The kernel answers a flow on the queue that it used last.
func (d *device) send(p *link.Packet, shard uint8) {
	if tap := d.s.cfg.OnPacket; tap != nil {
		now := d.s.clock.wall()
		eachPacket(p, func(b []byte) { tap(Packet{Time: now, Outbound: true, Data: b}) })
	}
	var err error
	if poller := d.pollerFor(shard); poller != nil {
		err = poller.queue.Send(p)
	} else if d.batched != nil {
		err = d.batched.Send(p)
	} else {
		eachPacket(p, func(b []byte) { _, err = d.dev.Write([][]byte{b}, 0) })
	}
	if err != nil {
		d.writeFailed(err)
	}
}

func eachPacket(p *link.Packet, f func([]byte)) {
	b := link.NewBuffer(p.MaxLen())
	defer b.Free()
	for i := range p.Count() {
		f(p.Cut(i, b.Data))
	}
}

// writeFailed treats the packet as lost. A device that is down may come back, and one that is gone
// fails its reader.
func (d *device) writeFailed(err error) {
	if errors.Is(err, link.ErrFull) {
		d.s.drop(drop.DeviceFull)
		return
	}
	d.s.drop(drop.DeviceError)
	if d.s.life.Err() == nil && !d.failing.Swap(true) {
		d.s.log.Warn("cannot write to the device", zap.Error(err))
	}
}

// room returns how many packets of data may be sent. Those who were stalled go first.
func (d *device) room(resuming bool) int {
	switch {
	case d.batched == nil:
		return math.MaxInt
	case !resuming && d.stalledCount.Load() > 0:
		return 0
	}
	return d.batched.Room()
}

func (d *device) stall(sender stalled) {
	d.stalledMu.Lock()
	d.stalled = append(d.stalled, sender)
	d.stalledCount.Add(1)
	d.stalledMu.Unlock()
	d.batched.AwaitRoom()
}

func (d *device) resumeStalled() {
	for d.stalledCount.Load() > 0 {
		if d.batched.Room() == 0 {
			d.batched.AwaitRoom()
			return
		}
		d.stalledMu.Lock()
		next := d.stalled[0]
		if d.stalled[0] = nil; len(d.stalled) == 1 {
			d.stalled = d.stalled[:0] // keeps its room, so that one busy sender allocates nothing
		} else {
			d.stalled = d.stalled[1:]
		}
		d.stalledCount.Add(-1)
		d.stalledMu.Unlock()
		next.resume()
	}
}
