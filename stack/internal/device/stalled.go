package device

import (
	"math"
	"sync"
	"sync/atomic"
)

// A Sender has data that waits for room in the device.
type Sender interface {
	// Resume tells it that its turn has come. No lock is held.
	Resume()
}

// stalledSenders are those that found the device full, in the order that they did.
type stalledSenders struct {
	mu    sync.Mutex
	list  []Sender
	count atomic.Int32
}

// Room returns how many packets of data may be sent. Stalled senders go first, so while there are
// any, only the one that is being resumed finds room.
func (d *Device) Room(resuming bool) int {
	if !resuming && d.stalled.count.Load() > 0 {
		return 0
	}
	return d.path.room()
}

// Full reports that the sender of a datagram should stall.
func (d *Device) Full() bool { return d.path.full() }

// Stall has s resumed, once, when it is its turn and there is room.
func (d *Device) Stall(s Sender) {
	q := &d.stalled
	q.mu.Lock()
	q.list = append(q.list, s)
	q.count.Add(1)
	q.mu.Unlock()
	d.path.awaitRoom()
}

// resumeStalled is called by one goroutine at a time.
func (d *Device) resumeStalled() {
	for q := &d.stalled; q.count.Load() > 0; {
		if d.path.room() == 0 {
			d.path.awaitRoom()
			return
		}
		q.mu.Lock()
		next := q.list[0]
		if q.list[0] = nil; len(q.list) == 1 {
			q.list = q.list[:0] // keeps its room, so that one busy sender allocates nothing
		} else {
			q.list = q.list[1:]
		}
		q.count.Add(-1)
		q.mu.Unlock()
		next.Resume()
	}
}

// unqueued is part of a path that writes from the sender's goroutine, and so always has room.
type unqueued struct{}

func (unqueued) room() int  { return math.MaxInt }
func (unqueued) full() bool { return false }
func (unqueued) awaitRoom() {}
