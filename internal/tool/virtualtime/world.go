// Package virtualtime is a deterministic simulator: a clock, tasks, devices and links that all run one
// at a time, inside the caller's calls to Run and its kin. Nothing here is safe for concurrent use.
package virtualtime

import (
	"container/heap"
	"encoding/binary"
	"math"
	"math/rand/v2"
	"time"

	"github.com/utcp-stack/utcp/internal/simulated"
)

var epoch = time.Date(2000, time.January, 1, 0, 0, 0, 0, time.UTC)

// A World is a [simulated.Scheduler] whose time passes only between events. Events that are due
// together run in the order in which they were set.
type World struct {
	now     time.Duration
	events  eventHeap
	set     uint64 // how many events have been set
	random  *rand.ChaCha8
	devices int
	running bool
	closed  bool

	tasks   map[*task]struct{} // those that have not ended
	current *task
	watched []*task // those parked with a context that can end
}

// New returns a world at midnight UTC on 1 January 2000. The seed decides the seeds of its devices
// and, together with each path's Seed, the choices of its links.
func New(seed uint64) *World {
	var key [32]byte
	binary.LittleEndian.PutUint64(key[:], seed)
	return &World{random: rand.NewChaCha8(key), tasks: map[*task]struct{}{}}
}

// Now returns the time.
func (w *World) Now() time.Time { return epoch.Add(w.now) }

// Elapsed returns the time since New.
func (w *World) Elapsed() time.Duration { return w.now }

// AfterFunc calls f after d. It is not a task, so it must not block.
func (w *World) AfterFunc(d time.Duration, f func()) simulated.Timer {
	t := w.newTimer(f)
	t.Reset(d)
	return t
}

// RunUntil runs all that is due up to and including t, and leaves the clock there.
func (w *World) RunUntil(t time.Time) { w.RunFor(t.Sub(w.Now())) }

// RunFor is RunUntil d from now.
func (w *World) RunFor(d time.Duration) { w.run(d, false) }

// Settle runs all that is due now, and all that this makes due.
func (w *World) Settle() { w.RunFor(0) }

// Run runs until every task has ended or limit has passed, and reports whether they all ended.
func (w *World) Run(limit time.Duration) bool {
	w.run(limit, true)
	return len(w.tasks) == 0
}

func (w *World) run(d time.Duration, untilTasksEnd bool) {
	w.enter()
	defer func() { w.running = false }()
	end := w.after(d)
	for !w.closed {
		if untilTasksEnd && len(w.tasks) == 0 {
			return
		}
		w.wakeCancelled()
		if len(w.events) == 0 || w.events[0].at > end {
			break
		}
		t := heap.Pop(&w.events).(*timer)
		w.now = t.at
		t.f()
	}
	w.now = end
}

func (w *World) enter() {
	if w.running {
		panic("virtual: a world was run or closed from one of its own tasks or events")
	}
	w.running = true
}

// after returns the time d from now, neither in the past nor overflowing.
func (w *World) after(d time.Duration) time.Duration {
	return w.now + min(max(d, 0), math.MaxInt64-w.now)
}

type timer struct {
	world *World
	f     func()
	at    time.Duration
	order uint64
	index int // in the heap, or -1
}

func (w *World) newTimer(f func()) *timer { return &timer{world: w, f: f, index: -1} }

func (t *timer) pending() bool { return t.index >= 0 }

func (t *timer) Reset(d time.Duration) bool {
	w := t.world
	w.set++
	t.at, t.order = w.after(d), w.set
	if t.pending() {
		heap.Fix(&w.events, t.index)
		return true
	}
	heap.Push(&w.events, t)
	return false
}

func (t *timer) Stop() bool {
	if !t.pending() {
		return false
	}
	heap.Remove(&t.world.events, t.index)
	return true
}

type eventHeap []*timer

func (h eventHeap) Len() int { return len(h) }

func (h eventHeap) Less(i, j int) bool {
	return h[i].at < h[j].at || h[i].at == h[j].at && h[i].order < h[j].order
}

func (h eventHeap) Swap(i, j int) {
	h[i], h[j] = h[j], h[i]
	h[i].index, h[j].index = i, j
}

func (h *eventHeap) Push(x any) {
	t := x.(*timer)
	t.index = len(*h)
	*h = append(*h, t)
}

func (h *eventHeap) Pop() any {
	last := len(*h) - 1
	t := (*h)[last]
	(*h)[last], *h = nil, (*h)[:last]
	t.index = -1
	return t
}
