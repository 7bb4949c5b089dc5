// Package clock gives a stack its time, by the system or by a simulator, and alarms that cost no
// runtime timer. A time is a [time.Duration] since the stack started, and zero means none.
package clock

import (
	"math"
	"time"

	"github.com/utcp-stack/utcp/internal/simulated"
)

// epoch is the clock's reading at the start, so that zero is free to mean no time at all.
const epoch = time.Second

// A Clock tells the time since the stack started, by the system or by a simulator.
type Clock struct {
	sim   simulated.Scheduler // nil in real life
	start time.Time
}

// New starts a clock. It follows the system unless sim is set.
func New(sim simulated.Scheduler) *Clock {
	c := &Clock{sim: sim}
	c.start = c.Wall()
	return c
}

// Simulator returns what stands in for the system's clock and scheduler, or nil.
func (c *Clock) Simulator() simulated.Scheduler { return c.sim }

// Wall returns the time of day.
func (c *Clock) Wall() time.Time {
	if c.sim != nil {
		return c.sim.Now()
	}
	return time.Now()
}

// Now returns the present time.
func (c *Clock) Now() time.Duration {
	if c.sim != nil {
		return c.sim.Now().Sub(c.start) + epoch
	}
	return time.Since(c.start) + epoch
}

// Deadline converts t, keeping the zero time as none.
func (c *Clock) Deadline(t time.Time) time.Duration {
	if t.IsZero() {
		return 0
	}
	// By way of the present, since t may have no monotonic reading and the wall clock may have been set.
	wall := c.Wall()
	return max(wall.Sub(c.start)+epoch+min(t.Sub(wall), math.MaxInt64/2), 1)
}

// Passed reports that there is a deadline, and that it has come.
func (c *Clock) Passed(deadline time.Duration) bool { return deadline != 0 && deadline <= c.Now() }

// AfterFunc is [time.AfterFunc] by this clock.
func (c *Clock) AfterFunc(d time.Duration, f func()) simulated.Timer {
	if c.sim != nil {
		return c.sim.AfterFunc(d, f)
	}
	return time.AfterFunc(d, f)
}

// Earliest returns the sooner of two times, either of which may be zero for none.
func Earliest(a, b time.Duration) time.Duration {
	if a == 0 || b != 0 && b < a {
		return b
	}
	return a
}
