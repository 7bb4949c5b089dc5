package stack

import (
	"container/heap"
	"sync"
	"time"

	"github.com/utcp-stack/utcp/internal/simulated"
)

// An alarm is a deadline that costs no runtime timer. It is only ever brought forward: most
// deadlines move later with each segment, and it is cheaper to ring early once and look again.
type alarm struct {
	owner interface{ onAlarm() }
	set   time.Duration // guarded by the owner's lock, which clears it in onAlarm

	// Guarded by the queue's lock.
	at    time.Duration
	place int32 // in the heap, counting from 1
}

// An alarmQueue rings many alarms with one timer.
type alarmQueue struct {
	s *Stack

	mu      sync.Mutex
	alarms  alarmHeap
	timer   simulated.Timer
	timerAt time.Duration
	stopped bool
}

// arm makes a ring at that time or sooner. Zero asks for nothing.
func (q *alarmQueue) arm(a *alarm, at time.Duration) {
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

func (q *alarmQueue) cancel(a *alarm) {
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

func (q *alarmQueue) schedule() {
	if q.stopped || len(q.alarms) == 0 || q.timerAt != 0 && q.timerAt <= q.alarms[0].at {
		return
	}
	q.timerAt = q.alarms[0].at
	if wait := max(q.timerAt-q.s.clock.now(), 0); q.timer == nil {
		q.timer = q.s.clock.afterFunc(wait, q.ring)
	} else {
		q.timer.Reset(wait)
	}
}

func (q *alarmQueue) ring() {
	// If the process was held up, the ACKs that would stop these timers may be waiting in the device.
	q.s.device.catchUp()
	now := q.s.clock.now()
	q.mu.Lock()
	defer q.mu.Unlock()
	for !q.stopped && len(q.alarms) > 0 && q.alarms[0].at <= now {
		a := heap.Pop(&q.alarms).(*alarm)
		q.mu.Unlock()
		a.owner.onAlarm()
		q.mu.Lock()
	}
	q.timerAt = 0
	q.schedule()
}

func (q *alarmQueue) stop() {
	q.mu.Lock()
	defer q.mu.Unlock()
	if q.stopped = true; q.timer != nil {
		q.timer.Stop()
	}
}

type alarmHeap []*alarm

func (h alarmHeap) Len() int           { return len(h) }
func (h alarmHeap) Less(i, j int) bool { return h[i].at < h[j].at }

func (h alarmHeap) Swap(i, j int) {
	h[i], h[j] = h[j], h[i]
	h[i].place, h[j].place = int32(i+1), int32(j+1)
}

func (h *alarmHeap) Push(x any) {
	a := x.(*alarm)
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
