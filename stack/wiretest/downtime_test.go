package wiretest

import (
	"errors"
	"fmt"
	"net"
	"testing"
	"time"

	"github.com/utcp-stack/utcp/internal/simulated"
	"github.com/utcp-stack/utcp/internal/tool/virtualtime"
	"github.com/utcp-stack/utcp/stack"
	"github.com/utcp-stack/utcp/tcp"
	"github.com/utcp-stack/utcp/tun"
	"github.com/utcp-stack/utcp/tun/netem"
)

// A lateScheduler holds the stack's timers back while the process is down.
type lateScheduler struct {
	simulated.Scheduler
	downUntil time.Time
}

func (s *lateScheduler) AfterFunc(d time.Duration, f func()) simulated.Timer {
	return s.Scheduler.AfterFunc(d, func() {
		if wait := s.downUntil.Sub(s.Now()); wait > 0 {
			s.Scheduler.AfterFunc(wait, f)
		} else {
			f()
		}
	})
}

type pausedDevice struct {
	*virtualtime.Device
	late *lateScheduler
}

func (d pausedDevice) Scheduler() simulated.Scheduler { return d.late }

// The client is down for an hour, and whatever came for it meanwhile is lost. A peer that is there must
// not be blamed for that, and one that is not must still be given up.
func TestOurOwnDowntimeIsNotBlamedOnThePeer(t *testing.T) {
	keepAlive := net.KeepAliveConfig{Enable: true, Idle: time.Second, Interval: time.Second, Count: 1}
	for name, c := range map[string]struct {
		userTimeout time.Duration
		begin       func(*stack.TCPConn) error
	}{
		"data":                    {0, func(c *stack.TCPConn) error { return writePattern(c, 0, 1) }},
		"data, with a short fuse": {1600 * ms, func(c *stack.TCPConn) error { return writePattern(c, 0, 1) }},
		"the last keep-alive":     {0, func(c *stack.TCPConn) error { return c.SetKeepAliveConfig(keepAlive) }},
		"the same, with a fuse":   {1600 * ms, func(c *stack.TCPConn) error { return c.SetKeepAliveConfig(keepAlive) }},
	} {
		for want, loss := range map[tcp.State]float64{tcp.Established: 0, tcp.Closed: 1} {
			t.Run(fmt.Sprint(name, "/", want), func(t *testing.T) {
				var all []*lateScheduler
				p := newPair(t, v4, pairConfig{path: netem.Path{Delay: 10 * ms}, wrap: func(d *virtualtime.Device, w *virtualtime.World) tun.Device {
					all = append(all, &lateScheduler{Scheduler: w})
					return pausedDevice{d, last(all)}
				}}).connect()
				p.setPath(netem.Path{Delay: 10 * ms, Loss: 1})
				must(t, errors.Join(p.sender.SetUserTimeout(c.userTimeout), c.begin(p.sender)))
				p.world.RunFor(1500 * ms)
				positive(t, "packets unanswered", p.forward().Lost)
				all[0].downUntil = p.world.Now().Add(time.Hour)
				p.world.RunFor(time.Hour - ms)
				p.setPath(netem.Path{Delay: 10 * ms, Loss: loss})
				p.world.RunFor(20 * time.Minute)
				equal(t, "state", p.sender.Info().State, want)
			})
		}
	}
}
