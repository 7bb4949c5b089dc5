package stack

import (
	"context"
	"net"
	"sync"
	"sync/atomic"
	"time"

	"github.com/utcp-stack/utcp/internal/simulated"
)

// An endpoint is what connections and listeners share: a lock, and calls that block until a signal
// or a deadline.
type endpoint struct {
	s                *Stack
	mu               sync.Mutex
	readers, writers signal
	alarm            alarm
	shard            uint8 // chooses the alarm queue and the device's queue
	closed           bool  // by the application
}

// A signal is a list of blocked calls, with the deadline for such calls.
type signal struct {
	first    *waiter
	deadline time.Duration
}

// A waiter is one blocked call.
type waiter struct {
	next   *waiter
	ch     chan struct{}
	woken  atomic.Bool
	poller *poller        // that it may be waiting on in place of ch
	task   simulated.Task // in a simulation
}

// wake lets every blocked call look again.
func (g *signal) wake() {
	for w := g.first; w != nil; w = w.next {
		w.woken.Store(true)
		if w.task != nil {
			w.task.Wake()
			continue
		}
		w.ch <- struct{}{}
		if w.poller != nil {
			w.poller.rouse(w)
		}
	}
	g.first = nil
}

func (g *signal) waiting() bool { return g.first != nil }

func (g *signal) remove(w *waiter) {
	for link := &g.first; *link != nil; link = &(*link).next {
		if *link == w {
			*link = w.next
			return
		}
	}
}

// block gives up e's lock until g is woken, its deadline passes or ctx ends. It may return sooner,
// so the caller checks all of those in a loop.
func (e *endpoint) block(ctx context.Context, g *signal) {
	s := e.s
	w, ok := s.waiters.Get().(*waiter)
	if !ok {
		w = &waiter{ch: make(chan struct{}, 1)}
	}
	w.next, g.first = g.first, w
	w.poller = s.device.pollerFor(e.shard)
	e.alarms().arm(&e.alarm, g.deadline)

	if s.clock.sim != nil {
		w.task = s.clock.sim.Current()
	}
	e.mu.Unlock()
	e.sleep(ctx, g, w)
	if !w.woken.Swap(false) {
		g.remove(w)
	} else if len(w.ch) > 0 {
		<-w.ch
	}
	w.next = nil
	s.waiters.Put(w)
}

// sleep returns with e locked, even when a simulator ends the task by a panic.
func (e *endpoint) sleep(ctx context.Context, g *signal, w *waiter) {
	defer e.mu.Lock()
	if w.task != nil {
		w.task.Park(ctx)
		return
	}
	if ctx.Done() != nil {
		defer context.AfterFunc(ctx, func() {
			e.mu.Lock()
			defer e.mu.Unlock()
			g.wake()
		})()
	}
	if w.poller == nil || !w.poller.attend(w) {
		<-w.ch
	}
}

func (e *endpoint) alarms() *alarmQueue { return &e.s.conns.shard(e.shard).alarms }

// checkDeadlines follows the alarm. It wakes the calls whose time is up, and returns the next deadline.
func (e *endpoint) checkDeadlines(now time.Duration) (next time.Duration) {
	e.alarm.set = 0
	for _, g := range [...]*signal{&e.readers, &e.writers} {
		if g.deadline != 0 && g.deadline <= now {
			g.wake()
		} else if g.waiting() {
			next = earliest(next, g.deadline)
		}
	}
	return next
}

// setDeadline reports an error only for a closed endpoint.
func (e *endpoint) setDeadline(t time.Time, read, write bool) error {
	at := e.s.clock.deadline(t)
	e.mu.Lock()
	defer e.mu.Unlock()
	if err := e.gone(); err != nil {
		return err
	}
	set := func(g *signal) {
		if g.deadline = at; at != 0 && g.waiting() {
			if e.s.clock.passed(at) {
				g.wake()
			} else {
				e.alarms().arm(&e.alarm, at)
			}
		}
	}
	if read {
		set(&e.readers)
	}
	if write {
		set(&e.writers)
	}
	return nil
}

// gone returns why no call can succeed any more, or nil.
func (e *endpoint) gone() error {
	switch {
	case e.s.closing.Load() && e.s.life.Err() != nil:
		return context.Cause(e.s.life)
	case e.closed:
		return net.ErrClosed
	}
	return nil
}

// check returns why a call that waits on g must fail, or nil.
func (e *endpoint) check(g *signal) error {
	if err := e.gone(); err != nil {
		return err
	}
	if e.s.clock.passed(g.deadline) {
		return errDeadline
	}
	return nil
}

// shut marks e closed, and ends its blocked calls.
func (e *endpoint) shut() {
	e.closed = true
	e.readers.deadline, e.writers.deadline = 0, 0
	e.readers.wake()
	e.writers.wake()
}
