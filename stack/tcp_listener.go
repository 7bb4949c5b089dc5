package stack

import (
	"cmp"
	"context"
	"fmt"
	"net"
	"net/netip"
	"syscall"
	"time"

	"github.com/utcp-stack/utcp/tcp"
)

const defaultBacklog = 4096

// A ListenConfig is a [net.ListenConfig] for a stack.
type ListenConfig struct {
	// Stack must be set.
	Stack *Stack

	KeepAlive       time.Duration
	KeepAliveConfig net.KeepAliveConfig

	// TCP, if not nil, replaces the stack's [Config.TCP].
	TCP *tcp.Config
	// Backlog is how many connections may wait for Accept, and how many more may be in their
	// handshake before SYN cookies take over; 4096 if zero.
	Backlog int

	noMultipath bool
}

// MultipathTCP returns what SetMultipathTCP was given, and at first true as in package net.
func (lc *ListenConfig) MultipathTCP() bool { return !lc.noMultipath }

// SetMultipathTCP is [net.ListenConfig.SetMultipathTCP] on a system without MPTCP: connections use TCP.
func (lc *ListenConfig) SetMultipathTCP(use bool) { lc.noMultipath = !use }

// A TCPListener is a [net.TCPListener] for a stack.
type TCPListener struct {
	endpoint
	cfg     ListenConfig
	binding *binding

	ready     []*TCPConn // established, and waiting for Accept
	halfOpen  int
	cookiesAt time.Duration // when a SYN cookie was last sent
}

var _ net.Listener = (*TCPListener)(nil)

// Listen is [net.Listen] for the networks tcp, tcp4 and tcp6. The listener is a [*TCPListener].
func (s *Stack) Listen(network, address string) (net.Listener, error) {
	return (&ListenConfig{Stack: s}).Listen(context.Background(), network, address)
}

// Listen is [net.ListenConfig.Listen].
func (lc *ListenConfig) Listen(ctx context.Context, network, address string) (net.Listener, error) {
	n, local, err := lc.resolve(ctx, network, address, false)
	if err != nil {
		return nil, err
	}
	l, err := lc.listenTCP(n, local)
	if err != nil {
		return nil, err
	}
	return l, nil
}

// ListenTCP is [net.ListenTCP].
func (s *Stack) ListenTCP(network string, laddr *net.TCPAddr) (*TCPListener, error) {
	n, err := parseNetworkOf(netTCP, network)
	if err != nil {
		return nil, listenError(network, (*sockaddr)(laddr).as(netTCP), err)
	}
	return (&ListenConfig{Stack: s}).listenTCP(n, cmp.Or((*sockaddr)(laddr), new(sockaddr)))
}

func listenError(network string, addr net.Addr, err error) error {
	return &net.OpError{Op: "listen", Net: network, Addr: addr, Err: err}
}

func (lc *ListenConfig) listenTCP(n network, at *sockaddr) (*TCPListener, error) {
	s, n := lc.Stack, n.withFamily(at.wildcard() || at.is6())
	local, err := n.check("bind", at)
	if err != nil {
		return nil, listenError(n.String(), at.as(n), err)
	}
	l := &TCPListener{cfg: *lc}
	l.network = n
	l.s, l.alarm.Owner, l.cfg.Backlog = s, (*listenerHooks)(l), cmp.Or(lc.Backlog, defaultBacklog)
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.cfg.TCP, err = s.tcpConfig(lc.TCP); err == nil && lc.Backlog < 0 {
		err = fmt.Errorf("the Backlog is %d: use 0 for the default", lc.Backlog)
	}
	if err == nil {
		l.binding, err = s.bindLocal(&s.tcpPorts, n.scope(local.Addr()), local.Port(), l)
	}
	if err != nil {
		l.closed = true
		return nil, listenError(n.String(), at.as(n), err)
	}
	return l, nil
}

func (lc *ListenConfig) resolve(ctx context.Context, name, address string, udp bool) (network, *sockaddr, error) {
	var local netip.AddrPort
	n, err := parseNetwork(name)
	if lc.Stack == nil {
		err = errNoStack
	}
	if err == nil {
		local, err = lc.Stack.resolveLocal(ctx, n, address)
	}
	switch {
	case err != nil:
		return n, nil, listenError(name, nil, err)
	case n.isUDP() != udp:
		err = &net.AddrError{Err: "unexpected address type", Addr: address}
		return n, nil, listenError(name, resolved(local).as(n), err)
	}
	return n, resolved(local), nil
}

// Accept is [net.Listener.Accept]. The connection is a [*TCPConn].
func (l *TCPListener) Accept() (net.Conn, error) {
	c, err := l.AcceptTCP()
	if err != nil {
		return nil, err
	}
	return c, nil
}

// AcceptTCP is [net.TCPListener.AcceptTCP].
func (l *TCPListener) AcceptTCP() (*TCPConn, error) {
	if !l.ok() {
		return nil, syscall.EINVAL
	}
	c, err := l.next()
	if err != nil {
		return nil, l.opError("accept", err)
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	c.startKeepAlive(l.cfg.KeepAlive, l.cfg.KeepAliveConfig)
	return c, nil
}

func (l *TCPListener) next() (*TCPConn, error) {
	l.mu.Lock()
	defer l.mu.Unlock()
	for {
		if err := l.check(&l.readers); err != nil {
			return nil, err
		}
		if len(l.ready) > 0 {
			c := l.ready[0]
			l.ready[0], l.ready = nil, l.ready[1:]
			return c, nil
		}
		l.block(context.Background(), &l.readers)
	}
}

// Close stops listening, and resets the connections that were never accepted.
func (l *TCPListener) Close() error {
	if !l.ok() {
		return syscall.EINVAL
	}
	l.mu.Lock()
	if l.closed {
		l.mu.Unlock()
		return l.opError("close", net.ErrClosed)
	}
	l.shut()
	l.s.tcpPorts.release(l.binding)
	l.alarms().Cancel(&l.alarm)
	unaccepted := l.ready
	l.ready = nil
	l.mu.Unlock()
	for _, c := range unaccepted {
		c.mu.Lock()
		c.linger = 0
		c.closeLocked()
		c.mu.Unlock()
	}
	return nil
}

// Addr returns a [*net.TCPAddr].
func (l *TCPListener) Addr() net.Addr { return l.s.addr(l.network, l.binding.addrPort()) }

// SetDeadline is [net.TCPListener.SetDeadline].
func (l *TCPListener) SetDeadline(t time.Time) error {
	if !l.ok() {
		return syscall.EINVAL
	}
	return l.setDeadline(t, true, false)
}

// ok reports that l came from a stack. As in package net, the methods of any other fail with EINVAL.
func (l *TCPListener) ok() bool { return l != nil && l.s != nil }

func (l *TCPListener) opError(op string, err error) error {
	return &net.OpError{Op: op, Net: l.network.String(), Addr: l.Addr(), Err: err}
}

func (l *TCPListener) onAlarm() {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.alarms().Arm(&l.alarm, l.checkDeadlines(l.s.clock.Now()))
}
