// Package netstack has the API of golang.zx2c4.com/wireguard/tun/netstack, so that a program written
// for that package moves to utcp by changing its import.
//
//	dev, tnet, err := netstack.CreateNetTUN(addrs, dns, 1420)
//	wg := device.NewDevice(dev, conn.NewDefaultBind(), logger)
//	client := &http.Client{Transport: &http.Transport{DialContext: tnet.DialContext}}
//
// [TCPConn], [TCPListener] and [UDPConn] stand for the types of those names in gVisor's package gonet. A
// file that names them imports this package as gonet.
//
// Three things differ. Errors have the text and the errno of package net's. Loopback addresses stay
// inside the stack. A UDP connection that was dialled writes only to its peer.
package netstack

import (
	"fmt"
	"net"
	"net/netip"
	"slices"

	"github.com/utcp-stack/utcp/stack"
	"github.com/utcp-stack/utcp/tun"
)

const (
	defaultMTU = 1420 // WireGuard's
	minMTU     = 576  // RFC 791
	minMTU6    = 1280 // RFC 8200 section 5
	maxMTU     = 65535

	minMTUForTCP = 128
	tcpHeaders   = 40 // with IPv4's
)

// A Net dials, listens and resolves names through the device that it was made with. Its methods may be
// called from any goroutine, and they take an IPv4-mapped address for the IPv4 one.
type Net struct {
	stack   *stack.Stack
	servers []netip.Addr
}

// CreateNetTUN starts a stack with those addresses, and returns the device that carries its packets.
// Closing the device closes the stack. Names are resolved by dnsServers alone, through the device.
//
// Any MTU is taken, and zero or less means 1420. IPv6 needs 1280, so below that the IPv6 addresses are left
// out. Below 576 only TCP keeps to it, and that down to 128.
func CreateNetTUN(localAddresses, dnsServers []netip.Addr, mtu int) (tun.Device, *Net, error) {
	// A stack must start with an address, and may then do without.
	cfg := stack.Config{Addrs: []netip.Addr{netip.AddrFrom4([4]byte{192, 0, 2, 1})}, MTU: defaultMTU}
	if mtu > 0 {
		cfg.MTU = min(max(mtu, minMTU), maxMTU)
		if mtu < minMTU {
			cfg.TCP.MSS = max(mtu, minMTUForTCP) - tcpHeaders
		}
	}
	cfg.DNS = slices.DeleteFunc(slices.Clone(dnsServers), func(a netip.Addr) bool { return !a.IsValid() || a.IsUnspecified() })
	s, dev, err := stack.NewDirect(cfg)
	if err != nil {
		return nil, nil, fmt.Errorf("netstack: %w", err)
	}
	err = s.SetAddrs(slices.DeleteFunc(slices.Clone(localAddresses), func(a netip.Addr) bool {
		return a.IsLoopback() || a.Unmap().Is6() && cfg.MTU < minMTU6 // a stack always has loopback
	})...)
	if err != nil {
		s.Close()
		return nil, nil, fmt.Errorf("netstack: %w", err)
	}
	return &device{Device: dev, mtu: mtu}, &Net{stack: s, servers: cfg.DNS}, nil
}

// Stack returns the stack beneath n, for such as Stats, SetAddrs and Shutdown. That resolves names as
// [stack.Config] says, and so may ask the host.
func (n *Net) Stack() *stack.Stack { return n.stack }

// families reports whether the stack has an address of IPv4, and one of IPv6.
func (n *Net) families() (has4, has6 bool) {
	addrs := n.stack.Addrs()
	return slices.ContainsFunc(addrs, netip.Addr.Is4), slices.ContainsFunc(addrs, netip.Addr.Is6)
}

// networkFor returns the network on which to bind a. Unlike package net's, the wildcard 0.0.0.0 is for
// IPv4 alone.
func networkFor(protocol string, a netip.Addr) string {
	if a.Unmap().Is4() {
		return protocol + "4"
	}
	return protocol
}

// unmapped shortens an IPv4 address to four bytes, which a socket for both families reports in sixteen.
func unmapped(addr net.Addr) net.Addr {
	switch a := addr.(type) {
	case *net.TCPAddr:
		if ip := a.IP.To4(); ip != nil {
			return &net.TCPAddr{IP: ip, Port: a.Port}
		}
	case *net.UDPAddr:
		if ip := a.IP.To4(); ip != nil {
			return &net.UDPAddr{IP: ip, Port: a.Port}
		}
	}
	return addr
}
