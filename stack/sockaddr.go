package stack

import (
	"math"
	"net"
	"net/netip"
	"slices"
	"syscall"

	"github.com/utcp-stack/utcp/internal/header"
)

// A network is one of the names that Dial and Listen take, and the family of the socket that package
// net would open for it. The family decides some errors, and the length of a reported address.
type network uint8

const (
	netTCP network = iota
	netTCP4
	netTCP6
	netUDP
	netUDP4
	netUDP6

	inet6 network = 1 << 3 // added for AF_INET6, where IPv4 addresses appear mapped
)

var networkNames = []string{"tcp", "tcp4", "tcp6", "udp", "udp4", "udp6"}

func parseNetwork(name string) (network, error) {
	i := slices.Index(networkNames, name)
	if i < 0 {
		return 0, net.UnknownNetworkError(name)
	}
	return network(i), nil
}

// parseNetworkOf takes only the names of one protocol.
func parseNetworkOf(protocol network, name string) (network, error) {
	n, err := parseNetwork(name)
	if err != nil || n.isUDP() != protocol.isUDP() {
		return 0, net.UnknownNetworkError(name)
	}
	return n, nil
}

func (n network) name() network  { return n &^ inet6 }
func (n network) String() string { return networkNames[n.name()] }
func (n network) isUDP() bool    { return n.name() >= netUDP }
func (n network) allows4() bool  { return n.name() != netTCP6 && n.name() != netUDP6 }
func (n network) allows6() bool  { return n.name() != netTCP4 && n.name() != netUDP4 }

func (n network) allows(a netip.Addr) bool { return a.Is4() && n.allows4() || a.Is6() && n.allows6() }

// withFamily adds the socket's family, which is IPv6 if the name says so, or allows it and it is needed.
func (n network) withFamily(need6 bool) network {
	if !n.allows4() || n.allows6() && need6 {
		return n | inet6
	}
	return n
}

// A sockaddr is a [net.TCPAddr] or [net.UDPAddr] as the caller gave it: unchecked, and perhaps nil.
type sockaddr net.TCPAddr

// resolved returns a in the form that package net gives to an address that it has parsed.
func resolved(a netip.AddrPort) *sockaddr {
	return &sockaddr{IP: net.IP(a.Addr().AsSlice()).To16(), Port: int(a.Port()), Zone: a.Addr().Zone()}
}

func (a *sockaddr) is6() bool      { return a != nil && len(a.IP) > net.IPv4len && a.IP.To4() == nil }
func (a *sockaddr) wildcard() bool { return a == nil || len(a.IP) == 0 || a.IP.IsUnspecified() }

// as returns a in the type of a network, for an error.
func (a *sockaddr) as(n network) net.Addr {
	switch {
	case a == nil:
		return nil
	case n.isUDP():
		return (*net.UDPAddr)(a)
	}
	return (*net.TCPAddr)(a)
}

// check returns the address that a system call would take a for, or that call's error. The zone is
// dropped, since a stack has one link.
func (n network) check(call string, a *sockaddr) (netip.AddrPort, error) {
	if a == nil {
		a = new(sockaddr)
	}
	ip, ok := netip.AddrFromSlice(a.IP)
	switch ip = ip.Unmap(); {
	case len(a.IP) == 0 || ip == netip.IPv4Unspecified():
		if ip = netip.IPv4Unspecified(); n&inet6 != 0 {
			ip = netip.IPv6Unspecified()
		}
	case n&inet6 == 0 && !ip.Is4():
		return netip.AddrPort{}, &net.AddrError{Err: "non-IPv4 address", Addr: a.IP.String()}
	case !ok:
		return netip.AddrPort{}, &net.AddrError{Err: "non-IPv6 address", Addr: a.IP.String()}
	}
	if a.Port < 0 || a.Port > math.MaxUint16 || call == "bind" && !n.allows(ip) {
		return netip.AddrPort{}, syscallError(call, syscall.EINVAL)
	}
	return netip.AddrPortFrom(ip, uint16(a.Port)), nil
}

// report returns a as a socket on network n reports it.
func (s *Stack) report(n network, a netip.AddrPort) netip.AddrPort {
	ip := a.Addr()
	switch {
	case ip.Is4() && n&inet6 != 0:
		ip = netip.AddrFrom16(ip.As16())
	case ip.Is6() && ip.IsLinkLocalUnicast():
		ip = ip.WithZone(s.device.Name())
	}
	return netip.AddrPortFrom(ip, a.Port())
}

// addr is report, as a *net.TCPAddr or a *net.UDPAddr.
func (s *Stack) addr(n network, a netip.AddrPort) net.Addr {
	return (*sockaddr)(net.TCPAddrFromAddrPort(s.report(n, a))).as(n)
}

// scope returns where a listener on a takes packets. As in package net, a wildcard of either family
// means both unless the network names one.
func (n network) scope(a netip.Addr) scope {
	if a.IsUnspecified() {
		return scope{any4: n.allows4(), any6: n.allows6()}
	}
	return scope{addr: header.AddrOf(a)}
}

// addrPort returns the address that a binding reports as its own.
func (b *binding) addrPort() netip.AddrPort {
	switch {
	case b.any6:
		return netip.AddrPortFrom(netip.IPv6Unspecified(), b.port)
	case b.any4:
		return netip.AddrPortFrom(netip.IPv4Unspecified(), b.port)
	}
	return netip.AddrPortFrom(b.addr.Netip(), b.port)
}
