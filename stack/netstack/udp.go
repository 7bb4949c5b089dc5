package netstack

import (
	"errors"
	"io"
	"net"
	"net/netip"

	"github.com/utcp-stack/utcp/stack"
)

// DialUDPAddrPort opens a socket on laddr, which means what it does to [Net.ListenTCPAddrPort]. The
// socket is connected to raddr unless that is the zero value.
func (n *Net) DialUDPAddrPort(laddr, raddr netip.AddrPort) (*UDPConn, error) {
	var c *stack.UDPConn
	var err error
	if local := net.UDPAddrFromAddrPort(laddr); raddr == (netip.AddrPort{}) {
		c, err = n.stack.ListenUDP(networkFor("udp", laddr.Addr()), local)
	} else {
		c, err = n.stack.DialUDP("udp", local, net.UDPAddrFromAddrPort(raddr))
	}
	if err != nil {
		return nil, err
	}
	return &UDPConn{c}, nil
}

// DialUDP is DialUDPAddrPort with addresses of package net, which may be nil.
func (n *Net) DialUDP(laddr, raddr *net.UDPAddr) (*UDPConn, error) {
	return n.DialUDPAddrPort(laddr.AddrPort(), raddr.AddrPort())
}

// ListenUDPAddrPort opens a socket on laddr that is not connected.
func (n *Net) ListenUDPAddrPort(laddr netip.AddrPort) (*UDPConn, error) {
	return n.DialUDPAddrPort(laddr, netip.AddrPort{})
}

// ListenUDP is ListenUDPAddrPort with a [*net.UDPAddr], which may be nil.
func (n *Net) ListenUDP(laddr *net.UDPAddr) (*UDPConn, error) { return n.DialUDP(laddr, nil) }

// A UDPConn is a stack's socket that behaves as gonet's does.
type UDPConn struct{ *stack.UDPConn }

// Read is ReadFrom without the sender.
func (c *UDPConn) Read(p []byte) (int, error) {
	n, _, err := c.ReadFromUDPAddrPort(p)
	return n, closedAsEOF(err)
}

// ReadFrom is [net.PacketConn.ReadFrom], except that a closed socket gives [io.EOF]. An IPv4 sender's
// address has four bytes.
func (c *UDPConn) ReadFrom(p []byte) (int, net.Addr, error) {
	n, from, err := c.ReadFromUDP(p)
	if err != nil {
		return 0, nil, closedAsEOF(err)
	}
	if ip := from.IP.To4(); ip != nil {
		from.IP = ip // in place, since the stack knows by this value which of its addresses was asked
	}
	return n, from, nil
}

func closedAsEOF(err error) error {
	if errors.Is(err, net.ErrClosed) {
		return io.EOF
	}
	return err
}

// WriteTo is [net.PacketConn.WriteTo]. It works on a connected socket too, if addr is nil or the peer.
func (c *UDPConn) WriteTo(p []byte, addr net.Addr) (int, error) {
	to, _ := addr.(*net.UDPAddr)
	peer, _ := c.UDPConn.RemoteAddr().(*net.UDPAddr)
	if addr == nil || to != nil && peer != nil && to.Port == peer.Port && to.IP.Equal(peer.IP) {
		return c.Write(p)
	}
	return c.UDPConn.WriteTo(p, addr)
}

// Close closes the socket. It returns nil, however often it is called.
func (c *UDPConn) Close() error {
	c.UDPConn.Close()
	return nil
}

// LocalAddr returns a [*net.UDPAddr], in which an IPv4 address has four bytes.
func (c *UDPConn) LocalAddr() net.Addr { return unmapped(c.UDPConn.LocalAddr()) }

// RemoteAddr is LocalAddr for the peer, or nil if there is none.
func (c *UDPConn) RemoteAddr() net.Addr { return unmapped(c.UDPConn.RemoteAddr()) }
