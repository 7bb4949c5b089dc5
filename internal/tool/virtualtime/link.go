package virtualtime

import (
	"errors"

	"github.com/utcp-stack/utcp/internal/simulated"
	"github.com/utcp-stack/utcp/tun/netem"
)

// A Link is what [World.Join] returns.
type Link = netem.Link

// Join carries what a's stack sends to b by the forward path, and what b's sends to a by the
// reverse path. It takes the place of both devices' OnWrite functions; Tap still sees the packets.
func (w *World) Join(a, b *Device, forward, reverse netem.Path) (*Link, error) {
	link, err := netem.Join(port{a}, port{b}, forward, reverse)
	if cause := errors.Unwrap(err); cause != nil {
		err = cause // without the package's name, which means nothing to a command's user
	}
	return link, err
}

// A port is the side of a device that a link holds.
type port struct{ *Device }

var _ simulated.Port = port{}

func (p port) Stream() uint64        { return p.world.random.Uint64() }
func (p port) Deliver(packet []byte) { p.receive(packet) }
