package netstack

import (
	"context"
	"errors"
	"io"
	"net"
	"net/netip"
	"sync/atomic"

	"github.com/utcp-stack/utcp/stack"
)

// noKeepAlive leaves an idle connection silent, so that it outlasts any time that the tunnel is down.
const noKeepAlive = -1

// DialContextTCPAddrPort connects to addr. If ctx ends first, the error is the context's own.
func (n *Net) DialContextTCPAddrPort(ctx context.Context, addr netip.AddrPort) (*TCPConn, error) {
	c, err := (&stack.Dialer{Stack: n.stack, KeepAlive: noKeepAlive}).DialTCP(ctx, "tcp", netip.AddrPort{}, addr)
	switch {
	case err == nil:
		return &TCPConn{TCPConn: c}, nil
	case ctx.Err() != nil:
		return nil, ctx.Err()
	}
	return nil, err
}

// DialContextTCP is DialContextTCPAddrPort with a [*net.TCPAddr].
func (n *Net) DialContextTCP(ctx context.Context, addr *net.TCPAddr) (*TCPConn, error) {
	return n.DialContextTCPAddrPort(ctx, addr.AddrPort())
}

// DialTCPAddrPort connects to addr.
func (n *Net) DialTCPAddrPort(addr netip.AddrPort) (*TCPConn, error) {
	return n.DialContextTCPAddrPort(context.Background(), addr)
}

// DialTCP connects to addr.
func (n *Net) DialTCP(addr *net.TCPAddr) (*TCPConn, error) { return n.DialTCPAddrPort(addr.AddrPort()) }

// ListenTCPAddrPort listens on addr. The zero Addr and :: stand for all the stack's addresses, 0.0.0.0
// for those of IPv4, and port zero for any that is free.
func (n *Net) ListenTCPAddrPort(addr netip.AddrPort) (*TCPListener, error) {
	lc := stack.ListenConfig{Stack: n.stack, KeepAlive: noKeepAlive}
	l, err := lc.Listen(context.Background(), networkFor("tcp", addr.Addr()), net.TCPAddrFromAddrPort(addr).String())
	if err != nil {
		return nil, err
	}
	return &TCPListener{l.(*stack.TCPListener)}, nil
}

// ListenTCP is ListenTCPAddrPort with a [*net.TCPAddr], which may be nil.
func (n *Net) ListenTCP(addr *net.TCPAddr) (*TCPListener, error) {
	return n.ListenTCPAddrPort(addr.AddrPort())
}

// A TCPListener is a stack's listener that behaves as gonet's does.
type TCPListener struct{ *stack.TCPListener }

// Accept waits for the next connection, which is a [*TCPConn].
func (l *TCPListener) Accept() (net.Conn, error) {
	c, err := l.AcceptTCP()
	if err != nil {
		return nil, err
	}
	return &TCPConn{TCPConn: c}, nil
}

// Close stops listening. It returns nil, however often it is called.
func (l *TCPListener) Close() error {
	l.TCPListener.Close()
	return nil
}

// Shutdown stops listening, and makes Accept fail.
func (l *TCPListener) Shutdown() { l.Close() }

// A TCPConn is a stack's connection that behaves as gonet's does. It starts with keep-alives off.
type TCPConn struct {
	*stack.TCPConn
	closed atomic.Bool // by the program, and not with the stack
}

// Read is [net.Conn.Read], except that Close ends it with [io.EOF].
func (c *TCPConn) Read(p []byte) (int, error) {
	n, err := c.TCPConn.Read(p)
	if c.endedByClose(err) {
		err = io.EOF
	}
	return n, err
}

// WriteTo copies to w until Read would return an error, and so Close ends it with nil.
func (c *TCPConn) WriteTo(w io.Writer) (int64, error) {
	n, err := c.TCPConn.WriteTo(w)
	if c.endedByClose(errors.Unwrap(err)) {
		err = nil
	}
	return n, err
}

func (c *TCPConn) endedByClose(err error) bool {
	op, ok := errors.AsType[*net.OpError](err)
	return ok && op.Op == "read" && errors.Is(err, net.ErrClosed) && c.closed.Load()
}

// Close closes the connection. It returns nil, however often it is called.
func (c *TCPConn) Close() error {
	c.closed.Store(true)
	c.TCPConn.Close()
	return nil
}

// LocalAddr returns a [*net.TCPAddr], in which an IPv4 address has four bytes.
func (c *TCPConn) LocalAddr() net.Addr { return unmapped(c.TCPConn.LocalAddr()) }

// RemoteAddr is LocalAddr for the peer.
func (c *TCPConn) RemoteAddr() net.Addr { return unmapped(c.TCPConn.RemoteAddr()) }
