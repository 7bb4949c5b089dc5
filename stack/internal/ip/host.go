package stack

import (
	"fmt"
	"math/bits"
	"net/netip"
	"slices"
	"syscall"

	"github.com/utcp-stack/utcp/internal/header"
)

// A host is the stack's addresses and MTU. It is replaced whole, so reading it takes no lock.
type host struct {
	addrs []header.Addr
	mtu   int
}

var (
	loopback4   = header.AddrOf(netip.AddrFrom4([4]byte{127, 0, 0, 1}))
	loopback6   = header.AddrOf(netip.IPv6Loopback())
	broadcast4  = netip.AddrFrom4([4]byte{255, 255, 255, 255})
	unspecified header.Addr
)

func newHost(addrs []netip.Addr, mtu int) (*host, error) {
	if mtu < minMTU || mtu > maxMTU {
		return nil, fmt.Errorf("the MTU is %d: use %d to %d", mtu, minMTU, maxMTU)
	}
	h := &host{mtu: mtu}
	for _, a := range addrs {
		switch a = a.Unmap(); {
		case !a.IsValid():
			return nil, fmt.Errorf("an address is the zero netip.Addr: use one such as %q", "10.0.0.2")
		case !isUnicast(a):
			return nil, fmt.Errorf("%v cannot be the address of a host: use a unicast address (loopback is always there)", a)
		case a.Is6() && mtu < minMTU6:
			return nil, fmt.Errorf("the MTU is %d, and IPv6 address %v needs %d: raise it, or use IPv4 alone", mtu, a, minMTU6)
		}
		if addr := header.AddrOf(a); !h.has(&addr) {
			h.addrs = append(h.addrs, addr)
		}
	}
	return h, nil
}

// isUnicast reports whether a can name one host across a link: RFC 1122 section 3.2.1.3.
func isUnicast(a netip.Addr) bool {
	return !a.IsUnspecified() && !a.IsLoopback() && !a.IsMulticast() && a != broadcast4
}

func (h *host) has(a *header.Addr) bool { return slices.Contains(h.addrs, *a) }

// isLocal reports whether a packet to a stays inside the stack.
func (h *host) isLocal(a *header.Addr) bool { return h.has(a) || a.Netip().IsLoopback() }

// source returns the address from which to reach remote: one of the same family and scope, with the
// longest prefix in common (RFC 6724 section 5).
func (h *host) source(remote *header.Addr) (header.Addr, error) {
	to := remote.Netip()
	switch {
	case to.IsLoopback() && to.Is4():
		return loopback4, nil
	case to.IsLoopback():
		return loopback6, nil
	}
	best, bestScore := unspecified, -1
	for _, a := range h.addrs {
		score := commonPrefix(&a, remote)
		if a.Netip().IsLinkLocalUnicast() == to.IsLinkLocalUnicast() {
			score += 256
		}
		if a.Is4() == to.Is4() && score > bestScore {
			best, bestScore = a, score
		}
	}
	if bestScore < 0 {
		return unspecified, syscall.ENETUNREACH
	}
	return best, nil
}

func commonPrefix(a, b *header.Addr) int {
	for i := range a {
		if a[i] != b[i] {
			return 8*i + bits.LeadingZeros8(a[i]^b[i])
		}
	}
	return 128
}

// Addrs returns the stack's addresses.
func (s *Stack) Addrs() []netip.Addr {
	var addrs []netip.Addr
	for _, a := range s.host.Load().addrs {
		addrs = append(addrs, a.Netip())
	}
	return addrs
}

// SetAddrs replaces the stack's addresses. As on Linux, a connection whose address has gone hears
// nothing more: it goes on if the address comes back, and otherwise times out.
func (s *Stack) SetAddrs(addrs ...netip.Addr) error {
	s.hostMu.Lock()
	defer s.hostMu.Unlock()
	h, err := newHost(addrs, s.host.Load().mtu)
	if err != nil {
		return fmt.Errorf("stack: %w", err)
	}
	s.host.Store(h)
	return nil
}

// MTU returns the size of the largest packet that the stack sends.
func (s *Stack) MTU() int { return s.host.Load().mtu }

// SetMTU changes the stack's MTU, and not the device's. Open connections follow it down, and new
// ones either way. Unless [Config.MTU] is set, the stack also follows the device's own changes.
func (s *Stack) SetMTU(mtu int) error {
	s.hostMu.Lock()
	h, err := newHost(s.Addrs(), mtu)
	if err == nil {
		s.host.Store(h)
	}
	s.hostMu.Unlock()
	if err != nil {
		return fmt.Errorf("stack: %w", err)
	}
	for _, c := range s.conns.all() {
		c.mu.Lock()
		c.m.SetDeviceMSS(s.mss(&c.id, c.local))
		c.mu.Unlock()
	}
	return nil
}

// mss returns the largest segment that fits the way to a flow's peer.
func (s *Stack) mss(id *flowID, local bool) int {
	return s.mtuFor(local) - id.remote.HeaderSize() - header.TCPSize
}

func (s *Stack) mtuFor(local bool) int {
	if local {
		return maxMTU
	}
	return s.MTU()
}
