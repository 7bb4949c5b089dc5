package clock

import (
	"container/heap"
	"sync"
	"time"

	"github.com/utcp-stack/utcp/internal/simulated"
)

// Downtime is how late an alarm must be to show that the process was not running.
const Downtime = 100 * time.Millisecond

// An Alarm is a deadline that costs no runtime timer. It is only ever brought forward: most
// deadlines move later with each segment, and it is cheaper to ring early once and look again.
type Alarm struct {
	Owner interface{ OnAlarm() }
	set   time.Duration // guarded by the owner's lock, under which OnAlarm calls Rang

	// Guarded by the queue's lock.
	at    time.Duration
	place int32 // in the heap, counting from 1
}

// A Queue rings many alarms with one timer.
type Queue struct {
	clock  *Clock
	before func(wasDown bool)

	mu      sync.Mutex
	alarms  alarmHeap
	timer   simulated.Timer
	timerAt time.Duration
	stopped bool
}

// Late returns how long ago a should have rung. Its owner asks before Rang.
func (a *Alarm) Late(now time.Duration) time.Duration {
	if a.set == 0 {
		return 0
	}
	return now - a.set
}

// Rang tells a that its owner has heard it, so that it can be armed for a later time.
func (a *Alarm) Rang() { a.set = 0 }

// Init readies q, which calls before each time that it is about to ring.
func (q *Queue) Init(c *Clock, before func(wasDown bool)) { q.clock, q.before = c, before }

// Arm makes a ring at that time or sooner. Zero asks for nothing.
func (q *Queue) Arm(a *Alarm, at time.Duration) {
	if at == 0 || a.set != 0 && a.set <= at {
		return
	}
	a.set = at
	q.mu.Lock()
	defer q.mu.Unlock()
	if q.stopped {
		return
	}
	if a.at = at; a.place == 0 {
		heap.Push(&q.alarms, a)
	} else {
		heap.Fix(&q.alarms, int(a.place-1))
	}
	q.schedule()
}

// Cancel takes a out of the queue.
func (q *Queue) Cancel(a *Alarm) {
	if a.set == 0 {
		return
	}
	a.set = 0
	q.mu.Lock()
	defer q.mu.Unlock()
	if a.place != 0 {
		heap.Remove(&q.alarms, int(a.place-1))
	}
}

func (q *Queue) schedule() {
	if q.stopped || len(q.alarms) == 0 || q.timerAt != 0 && q.timerAt <= q.alarms[0].at {
		return
	}
	q.timerAt = q.alarms[0].at
	if wait := max(q.timerAt-q.clock.Now(), 0); q.timer == nil {
		q.timer = q.clock.AfterFunc(wait, q.ring)
	} else {
		q.timer.Reset(wait)
	}
}

func (q *Queue) ring() {
	q.mu.Lock()
	late := q.clock.Now() - q.timerAt
	wasDown := q.timerAt != 0 && late > Downtime
	q.mu.Unlock()
	q.before(wasDown)
	now := q.clock.Now()
	q.mu.Lock()
	defer q.mu.Unlock()
	for !q.stopped && len(q.alarms) > 0 && q.alarms[0].at <= now {
		a := heap.Pop(&q.alarms).(*Alarm)
		q.mu.Unlock()
		a.Owner.OnAlarm()
		q.mu.Lock()
	}
	q.timerAt = 0
	q.schedule()
}

// Stop silences q for good.
func (q *Queue) Stop() {
	q.mu.Lock()
	defer q.mu.Unlock()
	if q.stopped = true; q.timer != nil {
		q.timer.Stop()
	}
}

type alarmHeap []*Alarm

func (h alarmHeap) Len() int           { return len(h) }
func (h alarmHeap) Less(i, j int) bool { return h[i].at < h[j].at }

func (h alarmHeap) Swap(i, j int) {
	h[i], h[j] = h[j], h[i]
	h[i].place, h[j].place = int32(i+1), int32(j+1)
}

func (h *alarmHeap) Push(x any) {
	a := x.(*Alarm)
	*h = append(*h, a)
	a.place = int32(len(*h))
}

func (h *alarmHeap) Pop() any {
	last := len(*h) - 1
	a := (*h)[last]
	(*h)[last], a.place = nil, 0
	if *h = (*h)[:last]; cap(*h) > 64 && last < cap(*h)/4 {
		*h = append(make(alarmHeap, 0, 2*last), *h...)
	}
	return a
}
