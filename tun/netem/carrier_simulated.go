package netem

import (
	"time"

	"github.com/utcp-stack/utcp/internal/simulated"
)

// A simulatedCarrier drives a direction with one of a simulator's timers. The simulator runs one
// thing at a time, so it takes no lock.
type simulatedCarrier struct {
	*direction
	to      simulated.Port
	arrival simulated.Timer // nil until the first packet
	alarmAt time.Duration
}

func startSimulatedCarrier(from, to simulated.Port, d *direction) *simulatedCarrier {
	c := &simulatedCarrier{direction: d, to: to, alarmAt: never}
	from.OnWrite(c.send)
	return c
}

func (c *simulatedCarrier) send(packet []byte) {
	c.model.send(c.now(), packet)
	c.setAlarm()
}

// arrive delivers one packet, so that the tasks it wakes run before the next is delivered.
func (c *simulatedCarrier) arrive() {
	c.alarmAt = never
	f := c.model.receive(c.now())
	c.to.Deliver(f.packet())
	f.release()
	c.setAlarm()
}

func (c *simulatedCarrier) setAlarm() {
	next, ok := c.model.next()
	if !ok || next >= c.alarmAt || c.stopped {
		return
	}
	c.alarmAt = next
	if c.arrival == nil {
		c.arrival = c.to.Scheduler().AfterFunc(next-c.now(), c.arrive)
	} else {
		c.arrival.Reset(next - c.now())
	}
}

func (c *simulatedCarrier) stop() {
	if c.stopped = true; c.arrival != nil {
		c.arrival.Stop()
	}
}

func (c *simulatedCarrier) wait() error { return nil }
