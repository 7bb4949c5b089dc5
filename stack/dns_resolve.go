package stack

import (
	"context"
	"errors"
	"net"
	"net/netip"
	"slices"

	"github.com/utcp-stack/utcp/internal/header"
)

// resolve returns the addresses that "host:port" stands for on network n, the best first. An
// empty host gives one that has only a port.
func (s *Stack) resolve(ctx context.Context, r *net.Resolver, n network, address string) ([]netip.AddrPort, error) {
	var host string
	var port int
	if address != "" {
		name, service, err := net.SplitHostPort(address)
		if err != nil {
			return nil, err
		}
		if port, err = r.LookupPort(ctx, n.String(), service); err != nil {
			return nil, err
		}
		host = name
	}
	if host == "" {
		return []netip.AddrPort{netip.AddrPortFrom(netip.Addr{}, uint16(port))}, nil
	}
	ips, err := s.lookup(ctx, r, n, host)
	if err != nil {
		return nil, err
	}
	var addrs []netip.AddrPort
	for _, ip := range ips {
		if ip = ip.Unmap(); n.allows(ip) {
			addrs = append(addrs, netip.AddrPortFrom(ip, uint16(port)))
		}
	}
	if len(addrs) == 0 {
		return nil, &net.AddrError{Err: "no suitable address found", Addr: host}
	}
	return addrs, nil
}

func (s *Stack) lookup(ctx context.Context, r *net.Resolver, n network, host string) ([]netip.Addr, error) {
	if ip, err := netip.ParseAddr(host); err == nil {
		if ip == netip.IPv6Unspecified() { // as in package net, "::" stands for both families
			return []netip.Addr{ip, netip.IPv4Unspecified()}, nil
		}
		return []netip.Addr{ip}, nil
	}
	family := "ip" + n.String()[len("tcp"):]
	ips, err := r.LookupNetIP(ctx, family, host)
	if dnsErr, ok := errors.AsType[*net.DNSError](err); ok && r == s.resolver && len(s.cfg.DNS) > 0 && dnsErr.Server != "" {
		named := *dnsErr // it names the system's server, which was not the one asked
		named.Server = s.dnsAddr(0).String()
		return nil, &named
	}
	// The resolver ordered them by what the machine can reach, and the stack may differ.
	unreachable := func(ip netip.Addr) int {
		if _, err := s.host.Source(new(header.AddrOf(ip))); err != nil {
			return 1
		}
		return 0
	}
	slices.SortStableFunc(ips, func(a, b netip.Addr) int { return unreachable(a) - unreachable(b) })
	return ips, err
}

// resolveLocal returns the address to listen on. Like package net it prefers IPv4.
func (s *Stack) resolveLocal(ctx context.Context, n network, address string) (netip.AddrPort, error) {
	addrs, err := s.resolve(ctx, s.resolver, n, address)
	if err != nil {
		return netip.AddrPort{}, err
	}
	return addrs[max(slices.IndexFunc(addrs, func(a netip.AddrPort) bool { return a.Addr().Is4() }), 0)], nil
}
