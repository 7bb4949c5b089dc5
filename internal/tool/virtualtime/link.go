package virtualtime

import (
	"time"

	"github.com/utcp-stack/utcp/internal/wire"
	"github.com/utcp-stack/utcp/tun/netem"
)

// A Link is a [netem.Link] in virtual time.
type Link struct {
	forward, reverse *carrier
}

// Join carries what a's stack sends to b by the forward path, and what b's sends to a by the
// reverse path. It takes the place of both devices' OnWrite functions; Tap still sees the packets.
func (w *World) Join(a, b *Device, forward, reverse netem.Path) (*Link, error) {
	paths, err := wire.Prepare(wire.Path(forward), wire.Path(reverse))
	if err != nil {
		return nil, err
	}
	return &Link{w.newCarrier(a, b, paths[0]), w.newCarrier(b, a, paths[1])}, nil
}

// Set changes both paths, or neither if it fails.
func (l *Link) Set(forward, reverse netem.Path) error {
	paths, err := wire.Prepare(wire.Path(forward), wire.Path(reverse))
	if err == nil {
		l.forward.wire.Set(paths[0])
		l.reverse.wire.Set(paths[1])
	}
	return err
}

// Stats returns the counts for each direction.
func (l *Link) Stats() (forward, reverse netem.Stats) {
	return netem.Stats(l.forward.wire.Stats()), netem.Stats(l.reverse.wire.Stats())
}

// A carrier drives one wire with one timer.
type carrier struct {
	world   *World
	start   time.Duration
	wire    *wire.Wire
	to      *Device
	arrival *timer
}

func (w *World) newCarrier(from, to *Device, path wire.Path) *carrier {
	c := &carrier{world: w, start: w.now, wire: wire.New(path, w.random.Uint64()), to: to}
	c.arrival = w.newTimer(c.arrive)
	from.OnWrite(c.send)
	return c
}

func (c *carrier) now() time.Duration { return c.world.now - c.start }

func (c *carrier) send(packet []byte) {
	c.wire.Send(c.now(), packet)
	c.schedule()
}

// arrive delivers one packet, so that the tasks it wakes run before the next is delivered.
func (c *carrier) arrive() {
	f := c.wire.Receive(c.now())
	c.to.receive(f.Packet())
	f.Release()
	c.schedule()
}

func (c *carrier) schedule() {
	if next, ok := c.wire.Next(); ok && (!c.arrival.pending() || c.start+next < c.arrival.at) {
		c.arrival.Reset(next - c.now())
	}
}
