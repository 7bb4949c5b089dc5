package stack

import (
	"errors"
	"net"
	"net/netip"
	"syscall"
	"time"
)

// A PingConn is an echo socket, from Dial or ListenPacket on the network ping, ping4 or ping6. Its
// address is a host with no port, and is reported as a [*net.IPAddr].
//
// As on Linux, it writes whole ICMP echo requests and reads whole echo replies, which
// golang.org/x/net/icmp can make and parse. The stack fills in the checksum and an identifier of the
// socket's own, and the socket reads only the replies that have it. Any other message fails with EINVAL.
type PingConn struct {
	socket  *UDPConn // whose port is the identifier
	network string
}

var (
	_ net.Conn       = (*PingConn)(nil)
	_ net.PacketConn = (*PingConn)(nil)
)

// ok reports that c came from a stack. As in package net, the methods of any other fail with EINVAL.
func (c *PingConn) ok() bool { return c != nil && c.socket != nil }

// Read reads the next echo reply.
func (c *PingConn) Read(p []byte) (int, error) {
	if c.ok() && len(p) == 0 {
		_, err := c.socket.Read(nil)
		return 0, c.opError("read", "read", c.RemoteAddr(), errors.Unwrap(err))
	}
	n, _, err := c.ReadFrom(p)
	return n, err
}

// ReadFrom reads the next echo reply, and says who sent it.
func (c *PingConn) ReadFrom(p []byte) (int, net.Addr, error) {
	if !c.ok() {
		return 0, nil, syscall.EINVAL
	}
	d, err := c.socket.receive(nil)
	if err != nil {
		return 0, nil, c.opError("read", "recvfrom", c.RemoteAddr(), err)
	}
	return copy(p, d.data), c.addr(d.from()), nil
}

// Write sends an echo request to the host that was dialled.
func (c *PingConn) Write(p []byte) (int, error) {
	if !c.ok() {
		return 0, syscall.EINVAL
	}
	n, err := c.socket.send(p, &envelope{})
	return n, c.opError("write", "write", c.RemoteAddr(), err)
}

// WriteTo sends an echo request to addr, which must be a [*net.IPAddr].
func (c *PingConn) WriteTo(p []byte, addr net.Addr) (n int, err error) {
	if !c.ok() {
		return 0, syscall.EINVAL
	}
	var host netip.Addr
	if to, ok := addr.(*net.IPAddr); ok && to != nil {
		host, _ = netip.AddrFromSlice(to.IP)
	}
	switch host = host.Unmap(); {
	case c.socket.connected:
		err = net.ErrWriteToConnected
	case !host.IsValid():
		err = syscall.EINVAL
	case !c.socket.network.allows(host):
		err = syscall.EAFNOSUPPORT
	default:
		n, err = c.socket.send(p, &envelope{to: netip.AddrPortFrom(host, 0)})
	}
	return n, c.opError("write", "sendto", addr, err)
}

// Close is [net.Conn.Close].
func (c *PingConn) Close() error {
	if !c.ok() {
		return syscall.EINVAL
	}
	return c.opError("close", "close", c.RemoteAddr(), errors.Unwrap(c.socket.Close()))
}

// LocalAddr returns a [*net.IPAddr].
func (c *PingConn) LocalAddr() net.Addr {
	if !c.ok() {
		return nil
	}
	return c.addr(c.socket.localAddr())
}

// RemoteAddr returns a [*net.IPAddr], or nil for a connection from ListenPacket.
func (c *PingConn) RemoteAddr() net.Addr {
	if !c.ok() || !c.socket.connected {
		return nil
	}
	return c.addr(c.socket.id.remoteAddr())
}

func (c *PingConn) addr(a netip.AddrPort) net.Addr {
	return ipAddr(c.socket.s.report(netUDP, a).Addr())
}

// SetDeadline is [net.Conn.SetDeadline].
func (c *PingConn) SetDeadline(t time.Time) error { return c.setDeadlines(t, true, true) }

// SetReadDeadline is [net.Conn.SetReadDeadline].
func (c *PingConn) SetReadDeadline(t time.Time) error { return c.setDeadlines(t, true, false) }

// SetWriteDeadline is [net.Conn.SetWriteDeadline].
func (c *PingConn) SetWriteDeadline(t time.Time) error { return c.setDeadlines(t, false, true) }

func (c *PingConn) setDeadlines(t time.Time, read, write bool) error {
	if !c.ok() {
		return syscall.EINVAL
	}
	if err := c.socket.setDeadline(t, read, write); err != nil {
		return &net.OpError{Op: "set", Net: c.network, Addr: c.LocalAddr(), Err: err}
	}
	return nil
}

func (c *PingConn) opError(op, call string, remote net.Addr, err error) error {
	if err == nil {
		return nil
	}
	return &net.OpError{Op: op, Net: c.network, Source: c.LocalAddr(), Addr: remote, Err: syscallError(call, err)}
}
