package netstack

import (
	"cmp"
	"errors"
	"net"
	"net/netip"
	"os"
	"syscall"
	"time"
)

// A PingAddr is the address of an echo socket: a host, with no port.
type PingAddr struct{ addr netip.Addr }

// PingAddrFromAddr returns addr as a PingAddr.
func PingAddrFromAddr(addr netip.Addr) *PingAddr { return &PingAddr{addr} }

// Addr returns the host.
func (a PingAddr) Addr() netip.Addr { return a.addr }

// String returns the host as text.
func (a PingAddr) String() string { return a.addr.String() }

// Network returns ping4 or ping6, or ping for the zero value.
func (a PingAddr) Network() string {
	switch a.addr.BitLen() {
	case 32:
		return "ping4"
	case 128:
		return "ping6"
	}
	return "ping"
}

func (a *PingAddr) host() netip.Addr {
	if a == nil {
		return netip.Addr{}
	}
	return a.addr
}

// A PingConn is an echo socket for one family. It writes whole ICMP echo requests and reads whole echo
// replies. The stack fills in the checksum and the identifier.
type PingConn struct {
	// socket is never connected, since one that was dialled may still write to any host, and is not told
	// of ICMP errors.
	socket        net.PacketConn
	local, remote PingAddr
}

// DialPingAddr opens an echo socket on laddr that hears only raddr. Either may be the zero Addr, for
// any, but not both.
func (n *Net) DialPingAddr(laddr, raddr netip.Addr) (*PingConn, error) {
	laddr, raddr = laddr.Unmap(), raddr.Unmap()
	c := &PingConn{local: PingAddr{cmp.Or(laddr, netip.IPv6Unspecified())}, remote: PingAddr{raddr}}
	if !laddr.IsValid() && raddr.Is4() {
		c.local.addr = netip.IPv4Unspecified()
	}
	var err error
	switch has4, has6 := n.families(); {
	case !laddr.IsValid() && !raddr.IsValid():
		err = errMissingAddress
	case raddr.IsValid() && raddr.Is4() != c.local.addr.Is4():
		err = syscall.EAFNOSUPPORT
	case !raddr.IsLoopback() && (raddr.Is4() && !has4 || raddr.Is6() && !has6):
		err = syscall.ENETUNREACH
	}
	if err != nil {
		return nil, &net.OpError{Op: "dial", Net: c.remote.Network(), Err: err}
	}
	if c.socket, err = n.stack.ListenPacket(c.local.Network(), c.local.String()); err != nil {
		return nil, err
	}
	return c, nil
}

// DialPing is DialPingAddr with nil in place of the zero Addr.
func (n *Net) DialPing(laddr, raddr *PingAddr) (*PingConn, error) {
	return n.DialPingAddr(laddr.host(), raddr.host())
}

// ListenPingAddr opens an echo socket on laddr, which may be 0.0.0.0 or ::, that hears any host.
func (n *Net) ListenPingAddr(laddr netip.Addr) (*PingConn, error) {
	return n.DialPingAddr(laddr, netip.Addr{})
}

// ListenPing is ListenPingAddr with a *PingAddr.
func (n *Net) ListenPing(laddr *PingAddr) (*PingConn, error) { return n.DialPing(laddr, nil) }

// Read reads the next echo reply.
func (c *PingConn) Read(p []byte) (int, error) {
	n, _, err := c.ReadFrom(p)
	return n, err
}

// ReadFrom reads the next echo reply, and gives its sender as a [*PingAddr]. After the deadline the error
// is [os.ErrDeadlineExceeded] itself.
func (c *PingConn) ReadFrom(p []byte) (int, net.Addr, error) {
	for {
		n, from, err := c.socket.ReadFrom(p)
		if errors.Is(err, os.ErrDeadlineExceeded) {
			err = os.ErrDeadlineExceeded
		}
		if err != nil {
			return 0, nil, err
		}
		if host := hostOf(from); !c.remote.addr.IsValid() || host == c.remote.addr.WithZone("") {
			return n, &PingAddr{host}, nil
		}
	}
}

// Write sends an echo request to the host that was dialled.
func (c *PingConn) Write(p []byte) (int, error) { return c.WriteTo(p, c.remote) }

// WriteTo sends an echo request to addr, which is a [PingAddr], a pointer to one, or a [*net.IPAddr].
func (c *PingConn) WriteTo(p []byte, addr net.Addr) (int, error) {
	return c.socket.WriteTo(p, &net.IPAddr{IP: hostOf(addr).AsSlice()})
}

// hostOf returns the zero Addr for a type of address that is not an echo socket's.
func hostOf(addr net.Addr) (host netip.Addr) {
	switch a := addr.(type) {
	case PingAddr:
		host = a.addr
	case *PingAddr:
		host = a.host()
	case *net.IPAddr:
		if a != nil {
			host, _ = netip.AddrFromSlice(a.IP)
		}
	}
	return host.Unmap()
}

// Close closes the socket. It returns nil, however often it is called.
func (c *PingConn) Close() error {
	c.socket.Close()
	return nil
}

// LocalAddr returns a [PingAddr].
func (c *PingConn) LocalAddr() net.Addr { return c.local }

// RemoteAddr returns a [PingAddr], which is the zero value if no host was dialled.
func (c *PingConn) RemoteAddr() net.Addr { return c.remote }

// SetDeadline is SetReadDeadline. Writes go on after it, so that a program may send its next request
// before it sets the time for the reply.
func (c *PingConn) SetDeadline(t time.Time) error { return c.SetReadDeadline(t) }

// SetReadDeadline is [net.Conn.SetReadDeadline].
func (c *PingConn) SetReadDeadline(t time.Time) error { return c.socket.SetReadDeadline(t) }

// SetWriteDeadline is [net.Conn.SetWriteDeadline].
func (c *PingConn) SetWriteDeadline(t time.Time) error { return c.socket.SetWriteDeadline(t) }
