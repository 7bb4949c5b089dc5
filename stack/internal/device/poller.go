package stack

import (
	"sync"
	"sync/atomic"
	"time"

	link "github.com/utcp-stack/utcp/stack/internal/device"
)

const (
	// maxBatch is how many packets are taken in before they are answered.
	maxBatch = 64
	// tick is how often the poller's own goroutine looks in while callers read the device. If they
	// stop, a packet waits two at most.
	tick = time.Millisecond
	// busyVisits is how often callers must come by in a tick to be left in charge.
	busyVisits = 6
	// minPerTick is how many packets are then taken in each tick, if callers take fewer.
	minPerTick = 16
)

// A poller reads one queue of a Linux TUN.
//
// Handing a packet from the goroutine that read it to the one that wants it costs as much as all the
// rest of a round trip. So while the application is busy with the stack, its calls read the device
// themselves: one that would block first takes in what has come, for everyone, and then waits on the
// device in place of a channel. The poller's own goroutine then only looks in each tick, and takes
// over again when the calls thin out.
type poller struct {
	s     *Stack
	queue *link.Offload

	reading sync.Mutex // guards the rest of this group, and keeps packets in order
	intake  intake
	arrival link.Arrival

	busy   atomic.Bool  // callers are in charge
	visits atomic.Int32 // by callers, since the poller last counted
	taken  atomic.Int32 // packets, likewise
	// seated is who waits on the device, which only one may. It is parked while it really does.
	seated, parked atomic.Pointer[waiter]
	sittings       atomic.Uint32
	evict          atomic.Bool   // the one seated is to get up
	vacated        chan struct{} // it has, and the poller's goroutine wants the seat
	own            waiter        // stands for the poller's goroutine
}

func newPoller(s *Stack, queue *link.Offload) *poller {
	return &poller{s: s, queue: queue, intake: intake{s: s}, vacated: make(chan struct{}, 1)}
}

// run is the poller's own goroutine.
func (p *poller) run() {
	ticker := time.NewTimer(tick)
	defer ticker.Stop()
	for p.serve() {
		p.taken.Store(0)
		p.busy.Store(true)
		p.supervise(ticker)
		p.busy.Store(false)
	}
}

// serve reads the device until callers are busy enough to do it, and reports false at the end.
func (p *poller) serve() bool {
	for !p.seated.CompareAndSwap(nil, &p.own) {
		p.unseat()
		<-p.vacated
	}
	defer p.seated.Store(nil)
	// A short burst of calls is not enough: if they stopped, the next packet would wait a tick.
	const trial = 4 * tick
	since := p.s.clock.now()
	p.visits.Store(0)
	for p.s.life.Err() == nil {
		if p.drain(maxBatch) == 0 {
			p.wait(&p.own)
		}
		if now := p.s.clock.now(); now-since >= trial {
			if time.Duration(p.visits.Swap(0))*tick >= busyVisits*(now-since) {
				return true
			}
			since = now
		}
	}
	return false
}

// supervise returns when callers no longer come often enough.
func (p *poller) supervise(ticker *time.Timer) {
	for sittings := p.sittings.Load(); p.s.life.Err() == nil; {
		ticker.Reset(tick)
		<-ticker.C
		if p.visits.Swap(0) < busyVisits {
			return
		}
		// A call that waits on through all this traffic would be woken for each packet of it.
		if now := p.sittings.Load(); now != sittings {
			sittings = now
		} else if p.seated.Load() != nil {
			p.unseat()
		}
		// Reading ahead of a fast reader would only cost it a copy. Behind a slow one, packets for
		// others would wait.
		p.tryDrain(max(minPerTick-int(p.taken.Swap(0)), 1))
	}
}

func (p *poller) unseat() {
	p.evict.Store(true)
	p.queue.Interrupt()
}

// visit counts a call that would read the device, and reports whether callers are in charge.
func (p *poller) visit() bool {
	p.visits.Add(1)
	return p.busy.Load()
}

// attend reads the device on behalf of a blocked call until that is woken. It reports false if the
// call should sleep instead.
func (p *poller) attend(w *waiter) bool {
	if !p.visit() {
		return false
	}
	if !p.seated.CompareAndSwap(nil, w) {
		p.tryDrain(maxBatch)
		return w.woken.Load()
	}
	defer p.getUp()
	p.sittings.Add(1)
	p.evict.Store(false)
	for !w.woken.Load() {
		if p.evict.Load() || !p.busy.Load() || p.s.life.Err() != nil {
			return false
		}
		if p.drain(maxBatch) == 0 {
			p.wait(w)
		}
	}
	return true
}

func (p *poller) getUp() {
	if p.seated.Store(nil); !p.busy.Load() {
		select {
		case p.vacated <- struct{}{}:
		default:
		}
	}
}

// wait returns when the device may have a packet, or w is woken.
func (p *poller) wait(w *waiter) {
	if spin := p.s.cfg.BusyPoll; spin > 0 {
		for until := p.s.clock.now() + spin; p.s.clock.now() < until; {
			if w.woken.Load() || p.drain(maxBatch) > 0 {
				return
			}
		}
	}
	p.parked.Store(w)
	var err error
	if !w.woken.Load() {
		err = p.queue.Wait()
	}
	p.parked.Store(nil)
	if err != nil {
		p.fail(err)
	}
}

// rouse ends the wait of w, which has been marked woken. Either wait sees that mark, or this sees w.
func (p *poller) rouse(w *waiter) {
	if p.parked.Load() == w {
		p.queue.Interrupt()
	}
}

func (p *poller) fail(err error) {
	p.s.deviceFailed(err)
	<-p.s.life.Done()
}

// drain takes in a batch of packets, and returns how many.
func (p *poller) drain(limit int) int {
	p.reading.Lock()
	return p.drainLocked(limit)
}

func (p *poller) tryDrain(limit int) {
	if p.reading.TryLock() {
		p.drainLocked(limit)
	}
}

func (p *poller) drainLocked(limit int) (n int) {
	var err error
	for ; n < limit && p.intake.satisfied == nil; n++ {
		var ok bool
		if ok, err = p.queue.Read(&p.arrival); !ok {
			break
		}
		p.intake.take(p.s.clock.now(), &p.arrival)
	}
	if p.busy.Load() { // a bulk reader comes straight back, and otherwise the next tick does
		p.intake.flushExcept(p.intake.satisfied)
	} else {
		p.intake.flush()
	}
	p.taken.Add(int32(n))
	p.reading.Unlock()
	if err != nil {
		p.fail(err)
	}
	return n
}
