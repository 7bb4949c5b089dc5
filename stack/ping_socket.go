package stack

import (
	"cmp"
	"context"
	"net"
	"net/netip"

	"github.com/utcp-stack/utcp/internal/drop"
	"github.com/utcp-stack/utcp/internal/header"
	"github.com/utcp-stack/utcp/stack/internal/ip"
)

// pingNetworks gives each name the network that has its families.
var pingNetworks = map[string]network{"ping": netUDP, "ping4": netUDP4, "ping6": netUDP6}

func (s *Stack) newPingConn(n network, name string) *PingConn {
	c := &PingConn{socket: s.newUDPConn(n), network: name}
	c.socket.ping = true
	return c
}

func (d *Dialer) dialPing(ctx context.Context, n network, name, host string) (net.Conn, error) {
	var remote net.Addr
	fail := func(err error) (net.Conn, error) {
		return nil, &net.OpError{Op: "dial", Net: name, Source: d.LocalAddr, Addr: remote, Err: err}
	}
	call, err := d.newCall(ctx)
	if err != nil {
		return fail(err)
	}
	s := d.Stack
	var from netip.Addr
	if local, ok := d.LocalAddr.(*net.IPAddr); ok && local != nil {
		if from, ok = netip.AddrFromSlice(local.IP); !ok && len(local.IP) > 0 {
			return fail(&net.AddrError{Err: "invalid IP address", Addr: local.IP.String()})
		}
		from = from.Unmap()
	} else if d.LocalAddr != nil && !ok {
		return fail(&net.AddrError{Err: "mismatched local address type", Addr: d.LocalAddr.String()})
	}
	if host == "" {
		return fail(errMissingAddress)
	}
	if call.network = n; from.IsValid() && !from.IsUnspecified() && n == netUDP {
		if call.network = netUDP6; from.Is4() {
			call.network = netUDP4
		}
	}
	remotes, err := call.resolve(ctx, net.JoinHostPort(host, "0"))
	if err != nil {
		return fail(err)
	}
	remote = ipAddr(remotes[0].Addr())
	c := s.newPingConn(n, name)
	if err = call.ended(ctx, call.deadline); err == nil {
		err = c.socket.connect(netip.AddrPortFrom(from, 0), remotes[0])
	}
	if err != nil {
		return fail(err)
	}
	return c, nil
}

func (lc *ListenConfig) listenPing(ctx context.Context, n network, name, host string) (net.PacketConn, error) {
	s := lc.Stack
	if s == nil {
		return nil, listenError(name, nil, errNoStack)
	}
	local, err := s.resolveLocal(ctx, n, net.JoinHostPort(host, "0"))
	if err != nil {
		return nil, listenError(name, nil, err)
	}
	at, c := cmp.Or(local.Addr(), netip.IPv6Unspecified()), s.newPingConn(n, name)
	if err := c.socket.bind(n.scope(at), 0); err != nil {
		return nil, listenError(name, ipAddr(at), err)
	}
	return c, nil
}

func ipAddr(a netip.Addr) *net.IPAddr { return &net.IPAddr{IP: a.AsSlice(), Zone: a.Zone()} }

// findPing returns the socket that sent an echo with the identifier of message, or nil.
func (s *Stack) findPing(local, remote header.Addr, message []byte, own bool) *UDPConn {
	id := flowID{local: local, remote: remote, localPort: ip.EchoID(message)}
	if c, ok := s.pingPorts.owner(&local, id.localPort, own).(*UDPConn); ok && c.hears(&id) {
		return c
	}
	return nil
}

func (in *intake) takeEchoReply() drop.Reason {
	p := &in.packet
	c := in.s.findPing(p.Dst, p.Src, p.Payload, p.Own)
	if c == nil {
		return drop.ICMPIgnored
	}
	return in.deliver(c, 0, p.Payload, 0)
}
