package stack

import (
	"context"
	"net/netip"
	"syscall"
	"time"

	"github.com/utcp-stack/utcp/internal/header"
	"github.com/utcp-stack/utcp/stack/internal/ip"
	"github.com/utcp-stack/utcp/tcp"
)

// flowTo works out both ends of a flow to remote, but for the local port. It reports whether the
// flow stays inside the stack.
func (s *Stack) flowTo(n network, from netip.Addr, remote netip.AddrPort) (id flowID, local bool, err error) {
	to := remote.Addr()
	bound := from.IsValid() && !from.IsUnspecified()
	switch {
	case !to.IsUnspecified():
		id.remote = header.AddrOf(to)
	case bound && to.Is4(): // no address means this host
		id.remote = header.AddrOf(from)
	case to.Is4() || bound && from.Is4():
		id.remote = ip.Loopback4
	default:
		id.remote = ip.Loopback6
	}
	switch remote4 := id.remote.Is4(); {
	case remote4 && (!n.allows4() || bound && from.Is6()):
		return id, false, syscall.ENETUNREACH
	case !remote4 && bound && from.Is4():
		return id, false, syscall.EAFNOSUPPORT
	}
	id.remotePort, local = remote.Port(), s.host.IsLocal(&id.remote)
	if !bound {
		id.local, err = s.host.Source(&id.remote)
	} else if id.local = header.AddrOf(from); from.IsLoopback() && !local {
		err = syscall.EINVAL
	}
	if err == nil && !local && !n.isUDP() && (!ip.IsUnicast(id.remote.Netip()) || s.host.IsGroup(id.remote.Netip())) {
		err = syscall.ENETUNREACH // MUST-46
	}
	return id, local, err
}

// connect makes one TCP connection.
func (d *dialCall) connect(ctx context.Context, n network, from, remote netip.AddrPort, deadline time.Duration) (*TCPConn, error) {
	s := d.Stack
	id, local, err := s.flowTo(n, from.Addr(), remote)
	if err == nil && id.remotePort == 0 {
		err = syscall.ECONNREFUSED // nothing listens there, and a reset from port 0 is dropped as malformed
	}
	if err != nil {
		return nil, syscallError("connect", err)
	}
	c := s.newConn(&id, n, local)
	defer c.mu.Unlock()
	if err := c.takePort(from.Port()); err != nil {
		return nil, err
	}
	p := c.prepare(d.TCP)
	c.m.Connect(d.TCP, &p)
	c.advance()
	if err := c.awaitHandshake(ctx, deadline); err != nil {
		return nil, syscallError("connect", err)
	}
	c.startKeepAlive(d.KeepAlive, d.KeepAliveConfig)
	return c, nil
}

// takePort binds the connection, to a port of the stack's choice for zero, and lists it.
func (c *TCPConn) takePort(port uint16) (err error) {
	s, where := c.s, scope{addr: c.id.local, foreign: c.s.isForeign(&c.id.local)}
	list := func(b *binding) *binding {
		if c.id.localPort = b.port; !s.conns.add(c) {
			s.tcpPorts.release(b)
			return nil
		}
		c.listed = true
		return b
	}
	if port != 0 && where.foreign { // it holds no port, as other clients may be dialled from the same one
		c.id.localPort = port
		c.listed = s.conns.add(c)
	} else if port != 0 {
		b, err := s.bindLocal(&s.tcpPorts, where, port, nil)
		if err != nil {
			return err
		}
		c.binding = list(b)
	} else if !s.closing.Load() {
		c.binding = s.tcpPorts.search(func(port uint16) *binding {
			if c.id.local == c.id.remote && port == c.id.remotePort {
				return nil // it would connect to itself
			}
			if b := s.tcpPorts.claim(where, port, true, nil); b != nil {
				return list(b)
			}
			return nil
		})
	}
	switch {
	case c.listed:
		return nil
	case s.closing.Load():
		return s.closedError()
	}
	return syscallError("connect", syscall.EADDRNOTAVAIL)
}

// awaitHandshake blocks until the connection is established. If it fails, the connection is closed.
func (c *TCPConn) awaitHandshake(ctx context.Context, deadline time.Duration) error {
	c.writers.deadline = deadline
	for {
		state, err := c.m.State(), c.gone()
		switch {
		case err != nil:
		case state == tcp.Closed:
			err = c.m.TakeError()
		case state != tcp.SynSent && state != tcp.SynReceived:
			c.writers.deadline = 0
			return nil
		case c.s.clock.Passed(deadline):
			err = timeoutError{}
		default:
			err = contextError(ctx)
		}
		if err != nil {
			c.closeLocked()
			return err
		}
		c.block(ctx, &c.writers)
	}
}
