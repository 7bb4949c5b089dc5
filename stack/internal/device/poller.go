package device

import (
	"sync"
	"sync/atomic"
	"time"
)

const (
	// maxBatch is how many packets are taken in before they are answered.
	maxBatch = 64
	// tick is how often the poller's own goroutine looks in while callers read the device. If they
	// stop, a packet waits two at most.
	tick = time.Millisecond
	// busyVisits is how often callers must come by in a tick to be left in charge.
	busyVisits = 6
	// maxCatchUp is more packets than a TUN's queue holds.
	maxCatchUp = 16384
)

// A source is what a poller reads. One goroutine at a time reads it, and one at a time waits.
type source interface {
	// read takes the next packet, and reports false if there is none.
	read(*Arrival) (bool, error)
	// wait returns when there may be a packet, or after interrupt.
	wait() error
	// interrupt ends the wait that is under way, or else the next.
	interrupt()
}

// A Waiter is a blocked call. Whoever wakes it sets Woken, and then calls [Poller.Rouse].
type Waiter struct{ Woken atomic.Bool }

// A Poller reads one queue of a Linux TUN.
//
// Handing a packet from the goroutine that read it to the one that wants it costs as much as all the
// rest of a round trip. So while the application is busy with the stack, its calls read the device
// themselves: one that would block first takes in what has come, for everyone, and then waits on the
// device in place of a channel. The poller's own goroutine then only looks in each tick, and takes
// over again when the calls thin out.
//
// Anyone may read, under the reading lock. Only one may wait on the queue, and is said to be seated.
//
//	state        busy   seated      the poller's goroutine       a call that would block
//	serving      false  &own        reads, waits, counts visits  sleeps on its channel
//	supervising  true   nil         looks in each tick           takes the seat, reads and waits
//	supervising  true   a call      looks in each tick           reads one batch, and sleeps
//	reclaiming   false  a call      waits for the seat           sleeps on its channel
//
//	hand-over                 when                                how
//	serving to supervising    busyVisits a tick, for four ticks   serve gets up, and run sets busy
//	a call gets up            it is woken                         Rouse interrupts its wait
//	a call is put out         it has sat through a whole tick     unseat sets evict, and interrupts
//	supervising to serving    a tick has too few visits           run clears busy; serve unseats the
//	                                                              call, and hears of it on vacated
//
// A call that leaves the seat unwoken sleeps on its channel. Its packet is then read by the next call
// that comes by, or within two ticks: whatever the callers' habits, the queue is emptied that often.
type Poller struct {
	cfg   *Config
	queue source

	reading  sync.Mutex // guards the rest of this group, and keeps packets in order
	receiver Receiver
	arrival  Arrival
	trouble  readTrouble

	busy    atomic.Bool  // callers are in charge
	visits  atomic.Int32 // by callers, since the poller last counted
	emptied atomic.Bool  // someone has read all that there was, likewise
	// seated is who waits on the device, which only one may. It is parked while it really does.
	seated, parked atomic.Pointer[Waiter]
	sittings       atomic.Uint32
	evict          atomic.Bool   // the one seated is to get up
	vacated        chan struct{} // it has, and the poller's goroutine wants the seat
	own            Waiter        // stands for the poller's goroutine
}

func newPoller(cfg *Config, queue source) *Poller {
	return &Poller{cfg: cfg, queue: queue, receiver: cfg.NewReceiver(), vacated: make(chan struct{}, 1)}
}

// run is the poller's own goroutine.
func (p *Poller) run() {
	ticker := time.NewTimer(tick)
	defer ticker.Stop()
	for p.serve() {
		p.emptied.Store(true)
		p.busy.Store(true)
		p.supervise(ticker)
		p.busy.Store(false)
	}
}

// serve reads the device until callers are busy enough to do it, and reports false at the end.
func (p *Poller) serve() bool {
	for !p.seated.CompareAndSwap(nil, &p.own) {
		p.unseat()
		<-p.vacated
	}
	defer p.seated.Store(nil)
	// A short burst of calls is not enough: if they stopped, the next packet would wait a tick.
	const trial = 4 * tick
	since := p.cfg.Clock.Now()
	p.visits.Store(0)
	for !p.cfg.done() {
		if p.drain(maxBatch) == 0 {
			p.wait(&p.own)
		}
		if now := p.cfg.Clock.Now(); now-since >= trial {
			if time.Duration(p.visits.Swap(0))*tick >= busyVisits*(now-since) {
				return true
			}
			since = now
		}
	}
	return false
}

// supervise returns when callers no longer come often enough.
func (p *Poller) supervise(ticker *time.Timer) {
	for sittings := p.sittings.Load(); !p.cfg.done(); {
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
		// Reading ahead of a caller costs it a copy, so it is left to them as long as they keep up.
		if p.emptied.Swap(false) {
			p.tryDrain(1) // which also sends an ACK that is owed
		} else {
			p.catchUp()
		}
	}
}

func (p *Poller) unseat() {
	p.evict.Store(true)
	p.queue.interrupt()
}

// Visit counts a call that would read the device, and reports whether callers are in charge.
func (p *Poller) Visit() bool {
	p.visits.Add(1)
	return p.busy.Load()
}

// Attend reads the device on behalf of a blocked call until that is woken. It reports false if the
// call should sleep instead.
func (p *Poller) Attend(w *Waiter) bool {
	if !p.Visit() {
		return false
	}
	if !p.seated.CompareAndSwap(nil, w) {
		p.tryDrain(maxBatch)
		return w.Woken.Load()
	}
	defer p.getUp()
	p.sittings.Add(1)
	p.evict.Store(false)
	for !w.Woken.Load() {
		if p.evict.Load() || !p.busy.Load() || p.cfg.done() {
			return false
		}
		if p.drain(maxBatch) == 0 {
			p.wait(w)
		}
	}
	return true
}

func (p *Poller) getUp() {
	if p.seated.Store(nil); !p.busy.Load() {
		select {
		case p.vacated <- struct{}{}:
		default:
		}
	}
}

// wait returns when the device may have a packet, or w is woken.
func (p *Poller) wait(w *Waiter) {
	if spin := p.cfg.BusyPoll; spin > 0 {
		for until := p.cfg.Clock.Now() + spin; p.cfg.Clock.Now() < until; {
			if w.Woken.Load() || p.drain(maxBatch) > 0 {
				return
			}
		}
	}
	p.parked.Store(w)
	var err error
	if !w.Woken.Load() {
		err = p.queue.wait()
	}
	p.parked.Store(nil)
	if err != nil {
		p.fail(err)
	}
}

// Rouse ends the wait of w, which has been marked woken. Either wait sees that mark, or this sees w.
func (p *Poller) Rouse(w *Waiter) {
	if p.parked.Load() == w {
		p.queue.interrupt()
	}
}

func (p *Poller) fail(err error) {
	p.cfg.Fail(err)
	<-p.cfg.Done
}

// Collect is a visit that takes in one batch, and does not wait for any.
func (p *Poller) Collect() {
	p.Visit()
	p.drain(maxBatch)
}

// drain takes in a batch of packets, and returns how many.
func (p *Poller) drain(limit int) int {
	p.reading.Lock()
	return p.drainLocked(limit)
}

func (p *Poller) tryDrain(limit int) {
	if p.reading.TryLock() {
		p.drainLocked(limit)
	}
}

// catchUp takes in all that is waiting.
func (p *Poller) catchUp() {
	for total, n := 0, 1; n > 0 && total < maxCatchUp; total += n {
		n = p.drain(maxBatch)
	}
}

func (p *Poller) drainLocked(limit int) (n int) {
	var err error
	for satisfied := false; n < limit && !satisfied; n++ {
		var ok bool
		if ok, err = p.queue.read(&p.arrival); !ok {
			p.emptied.Store(true)
			break
		}
		satisfied = p.receiver.Take(p.cfg.Clock.Now(), &p.arrival)
	}
	p.receiver.Flush(p.busy.Load()) // a bulk reader comes straight back, and otherwise the next tick does
	if n > 0 {
		p.trouble = readTrouble{}
	}
	var wait time.Duration
	gone := false
	if err != nil {
		wait, gone = p.trouble.failed(p.cfg, err)
	}
	p.reading.Unlock()
	if gone {
		p.fail(err)
	}
	p.cfg.sleep(wait)
	return n
}
