package stack

import (
	"cmp"
	"net"
	"net/netip"

	"github.com/utcp-stack/utcp/internal/header"
)

// maxAsked is how many entries a generation of askedAt holds.
const maxAsked = 4096

// askedAt remembers which of the stack's addresses each peer has sent to, so that a wildcard socket
// answers from that one. A client drops an answer from any other, and a server that knows only
// [net.PacketConn] cannot choose.
//
// An entry lasts for at least a generation, and only a stack with several addresses makes any.
type askedAt struct{ recent, older map[asker]header.Addr }

// An asker is a peer. One socket may ask two addresses at once, so each question is also known by the
// address value that ReadFrom returned for it, which is what a server hands to WriteTo.
type asker struct {
	peer netip.AddrPort
	as   *net.UDPAddr // or nil, for the peer's latest
}

func (a *askedAt) remember(d *datagram, as *net.UDPAddr) {
	if a.recent == nil || len(a.recent) >= maxAsked {
		a.recent, a.older = map[asker]header.Addr{}, a.recent
	}
	a.recent[asker{d.from(), nil}] = d.dst
	a.recent[asker{d.from(), as}] = d.dst
}

func (a *askedAt) find(peer netip.AddrPort, as *net.UDPAddr) (header.Addr, bool) {
	if a.recent != nil {
		for _, key := range [...]asker{{peer, as}, {peer, nil}} {
			if addr := cmp.Or(a.recent[key], a.older[key]); addr != (header.Addr{}) {
				return addr, true
			}
		}
	}
	return header.Addr{}, false
}
