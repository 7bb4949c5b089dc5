package stack

import (
	"math"
	"sync"
	"time"

	"github.com/utcp-stack/utcp/internal/simulated"
)

// epoch is the clock's reading at the start, so that zero is free to mean no time at all.
const epoch = time.Second

// A clock tells the time since the stack started, by the system or by a simulator.
type clock struct {
	sim   simulated.Scheduler // nil in real life
	start time.Time
}

func (c *clock) wall() time.Time {
	if c.sim != nil {
		return c.sim.Now()
	}
	return time.Now()
}

func (c *clock) now() time.Duration {
	if c.sim != nil {
		return c.sim.Now().Sub(c.start) + epoch
	}
	return time.Since(c.start) + epoch
}

// deadline converts t, keeping the zero time as none.
func (c *clock) deadline(t time.Time) time.Duration {
	if t.IsZero() {
		return 0
	}
	// By way of the present, since t may have no monotonic reading and the wall clock may have been set.
	wall := c.wall()
	return max(wall.Sub(c.start)+epoch+min(t.Sub(wall), math.MaxInt64/2), 1)
}

func (c *clock) passed(deadline time.Duration) bool { return deadline != 0 && deadline <= c.now() }

func (c *clock) afterFunc(d time.Duration, f func()) simulated.Timer {
	if c.sim != nil {
		return c.sim.AfterFunc(d, f)
	}
	return time.AfterFunc(d, f)
}

// A limiter is a token bucket.
type limiter struct {
	mu   sync.Mutex
	full time.Duration // when the bucket is full again
}

func (l *limiter) allow(now time.Duration, perSecond, burst int) bool {
	each := time.Second / time.Duration(perSecond)
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.full-now > time.Duration(burst-1)*each {
		return false
	}
	l.full = max(l.full, now) + each
	return true
}

// earliest returns the sooner of two times, either of which may be zero for none.
func earliest(a, b time.Duration) time.Duration {
	if a == 0 || b != 0 && b < a {
		return b
	}
	return a
}
