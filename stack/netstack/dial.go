package netstack

import (
	"cmp"
	"context"
	"errors"
	"net"
	"net/netip"
	"slices"
	"strconv"
	"strings"
	"time"
)

// minAttempt is the least time given to one of several addresses, as in package net.
const minAttempt = 2 * time.Second

var (
	errMissingAddress = errors.New("missing address")

	networks = []string{"tcp", "tcp4", "tcp6", "udp", "udp4", "udp6", "ping", "ping4", "ping6"}
)

// Dial is DialContext without a context.
func (n *Net) Dial(network, address string) (net.Conn, error) {
	return n.DialContext(context.Background(), network, address)
}

// DialContext connects on the network tcp, udp or ping, each of which may end in 4 or 6, and returns a
// [*TCPConn], a [*UDPConn] or a [*PingConn]. The address is a host and a port number, or for ping a host
// alone. A name's addresses are tried in turn, each with a share of the context's time.
func (n *Net) DialContext(ctx context.Context, network, address string) (net.Conn, error) {
	remotes, err := n.resolve(ctx, network, address)
	if err != nil {
		return nil, &net.OpError{Op: "dial", Net: network, Err: err}
	}
	var first error
	for i, remote := range remotes {
		if err := ctx.Err(); err != nil {
			return nil, &net.OpError{Op: "dial", Net: network, Err: err}
		}
		c, err := n.dialOne(ctx, network, remote, len(remotes)-i)
		if err == nil {
			return c, nil
		}
		first = cmp.Or(first, err)
	}
	return nil, first
}

// dialOne dials the first of the addresses that are left.
func (n *Net) dialOne(ctx context.Context, network string, remote netip.AddrPort, left int) (net.Conn, error) {
	switch strings.TrimRight(network, "46") {
	case "udp":
		return n.DialUDPAddrPort(netip.AddrPort{}, remote)
	case "ping":
		return n.DialPingAddr(netip.Addr{}, remote.Addr())
	}
	if deadline, ok := ctx.Deadline(); ok && left > 1 {
		var cancel context.CancelFunc
		ctx, cancel = context.WithTimeout(ctx, max(time.Until(deadline)/time.Duration(left), minAttempt))
		defer cancel()
	}
	return n.DialContextTCPAddrPort(ctx, remote)
}

// resolve returns at least one address, or an error.
func (n *Net) resolve(ctx context.Context, network, address string) (remotes []netip.AddrPort, err error) {
	if !slices.Contains(networks, network) {
		return nil, net.UnknownNetworkError(network)
	}
	host, service := address, "0"
	if !strings.HasPrefix(network, "ping") {
		if host, service, err = net.SplitHostPort(address); err != nil {
			return nil, err
		}
	}
	port, err := strconv.ParseUint(service, 10, 16)
	if err != nil {
		return nil, &net.AddrError{Err: "the port is not a number from 0 to 65535", Addr: address}
	}
	addrs, err := n.lookup(ctx, host)
	if err != nil {
		return nil, err
	}
	only4, only6 := strings.HasSuffix(network, "4"), strings.HasSuffix(network, "6")
	for _, a := range addrs {
		if (!only4 || a.Unmap().Is4()) && (!only6 || a.Is6()) {
			remotes = append(remotes, netip.AddrPortFrom(a, uint16(port)))
		}
	}
	if len(remotes) == 0 {
		return nil, &net.AddrError{Err: "no suitable address found", Addr: host}
	}
	return remotes, nil
}
