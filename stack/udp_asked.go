package stack

import (
	"cmp"
	"net"
	"net/netip"
	"sync"
	"sync/atomic"

	"github.com/utcp-stack/utcp/internal/header"
	"github.com/utcp-stack/utcp/stack/internal/fair"
)

// An askedTable remembers which of the stack's addresses each peer has sent to, so that a wildcard
// socket answers from that one. A client drops an answer from any other, and a server that knows only
// [net.PacketConn] cannot choose. Only a stack with several addresses makes entries.
type askedTable struct {
	used  atomic.Bool
	mu    sync.Mutex
	addrs fair.Table[asker, header.Addr]
}

// An asker is a peer of one port. It may ask two addresses at once, so each question is also known by
// the address value that ReadFrom returned for it, which is what a server hands to WriteTo.
type asker struct {
	peer     header.Addr
	from, to uint16
	as       *net.UDPAddr // or nil, for the peer's latest
}

// maxAsked returns how many entries there may be. Each takes about 256 bytes that are not in the budget.
func maxAsked(memory int64) int { return int(min(max(memory/(8<<10), 1024), 16384)) }

func (t *askedTable) remember(c *UDPConn, d *datagram, as *net.UDPAddr) {
	now, limit := c.s.clock.Now(), maxAsked(c.s.cfg.MemoryLimit)
	t.mu.Lock()
	defer t.mu.Unlock()
	t.used.Store(true)
	put := func(key asker) {
		if t.addrs.Remove(key); t.addrs.Len() >= limit {
			victim, _, _ := t.addrs.Victim()
			t.addrs.Remove(victim)
		}
		t.addrs.Add(key, d.dst, d.src, now)
	}
	if put(asker{d.src, d.srcPort, c.id.localPort, nil}); as != nil {
		put(asker{d.src, d.srcPort, c.id.localPort, as})
	}
}

// find returns the address that c should answer a peer from, or the zero Addr for the usual one.
func (t *askedTable) find(c *UDPConn, peer netip.AddrPort, as *net.UDPAddr) netip.Addr {
	if !t.used.Load() || c.ping {
		return netip.Addr{}
	}
	latest := asker{header.AddrOf(peer.Addr()), peer.Port(), c.id.localPort, nil}
	exact := latest
	exact.as = as
	t.mu.Lock()
	defer t.mu.Unlock()
	if addr := cmp.Or(t.addrs.Get(exact), t.addrs.Get(latest)); addr != (header.Addr{}) && c.s.host.IsLocal(&addr) {
		return addr.Netip()
	}
	return netip.Addr{}
}
