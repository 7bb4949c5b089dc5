package stack

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"slices"
	"time"

	"github.com/utcp-stack/utcp/stack/internal/clock"
	"github.com/utcp-stack/utcp/tcp"
)

// A Dialer is a [net.Dialer] for a stack. Its fields mean what that type's do.
type Dialer struct {
	// Stack must be set.
	Stack *Stack

	Timeout         time.Duration
	Deadline        time.Time
	LocalAddr       net.Addr
	FallbackDelay   time.Duration
	KeepAlive       time.Duration
	KeepAliveConfig net.KeepAliveConfig
	Resolver        *net.Resolver // the stack's if nil

	// TCP, if not nil, replaces the stack's [Config.TCP].
	TCP *tcp.Config

	multipath bool
}

// MultipathTCP returns what SetMultipathTCP was given.
func (d *Dialer) MultipathTCP() bool { return d.multipath }

// SetMultipathTCP is [net.Dialer.SetMultipathTCP] on a system without MPTCP: connections use TCP.
func (d *Dialer) SetMultipathTCP(use bool) { d.multipath = use }

const (
	defaultFallbackDelay = 300 * time.Millisecond
	// minAttempt is the least time given to one of several addresses, as in package net.
	minAttempt = 2 * time.Second
)

var (
	errMissingAddress = errors.New("missing address")
	errNoStack        = errors.New("the Stack field is nil: set it to a stack from stack.New")
)

// Dial is [net.Dial] for the networks tcp, udp and ping, each of which may end in 4 or 6. The connection
// is a [*TCPConn], a [*UDPConn] or a [*PingConn].
func (s *Stack) Dial(network, address string) (net.Conn, error) {
	return s.DialContext(context.Background(), network, address)
}

// DialContext is Dial with a context, which has no effect once the connection is made.
func (s *Stack) DialContext(ctx context.Context, network, address string) (net.Conn, error) {
	return (&Dialer{Stack: s}).DialContext(ctx, network, address)
}

// Dial is [net.Dialer.Dial].
func (d *Dialer) Dial(network, address string) (net.Conn, error) {
	return d.DialContext(context.Background(), network, address)
}

// DialContext is [net.Dialer.DialContext].
func (d *Dialer) DialContext(ctx context.Context, network, address string) (net.Conn, error) {
	if n, ok := pingNetworks[network]; ok {
		return d.dialPing(ctx, n, network, address)
	}
	call, remotes, err := d.prepare(ctx, network, address)
	if err != nil {
		return nil, &net.OpError{Op: "dial", Net: network, Err: err}
	}
	if call.network == netTCP && d.FallbackDelay >= 0 {
		first4 := remotes[0].Addr().Is4()
		if other := func(a netip.AddrPort) bool { return a.Addr().Is4() != first4 }; slices.ContainsFunc(remotes, other) {
			same := func(a netip.AddrPort) bool { return !other(a) }
			return call.race(ctx, slices.DeleteFunc(slices.Clone(remotes), other), slices.DeleteFunc(remotes, same))
		}
	}
	return call.inTurn(ctx, remotes)
}

// A dialCall is one use of a Dialer.
type dialCall struct {
	Dialer
	network  network
	local    *sockaddr
	deadline time.Duration
}

func (d *Dialer) newCall(ctx context.Context) (call *dialCall, err error) {
	if ctx == nil {
		panic("nil context") // as in package net
	}
	s, call := d.Stack, &dialCall{Dialer: *d}
	if s == nil {
		return nil, errNoStack
	}
	if call.TCP, err = s.tcpConfig(d.TCP); err != nil {
		return nil, err
	}
	call.deadline = s.clock.Deadline(d.Deadline)
	if d.Timeout != 0 {
		call.deadline = clock.Earliest(call.deadline, s.clock.Deadline(s.clock.Wall().Add(d.Timeout)))
	}
	return call, nil
}

func (d *Dialer) prepare(ctx context.Context, network, address string) (*dialCall, []netip.AddrPort, error) {
	call, err := d.newCall(ctx)
	if err != nil {
		return nil, nil, err
	}
	if call.network, err = parseNetwork(network); err != nil {
		return nil, nil, err
	}
	if address == "" {
		return nil, nil, errMissingAddress
	}
	remotes, err := call.resolve(ctx, address)
	if err == nil && d.LocalAddr != nil {
		remotes, err = call.matchLocal(remotes)
	}
	return call, remotes, err
}

// resolve looks an address up within the call's time.
func (d *dialCall) resolve(ctx context.Context, address string) ([]netip.AddrPort, error) {
	s := d.Stack
	if d.deadline != 0 {
		var cancel context.CancelFunc
		ctx, cancel = context.WithTimeout(ctx, d.deadline-s.clock.Now())
		defer cancel()
	}
	return s.resolve(ctx, cmp.Or(d.Resolver, s.resolver), d.network, address)
}

// tcpConfig returns a copy of cfg that its owner cannot change, or the stack's own for nil.
func (s *Stack) tcpConfig(cfg *tcp.Config) (*tcp.Config, error) {
	if cfg == nil {
		return &s.cfg.TCP, nil
	}
	if err := cfg.Validate(); err != nil {
		return nil, fmt.Errorf("TCP settings: %w", err)
	}
	return new(*cfg), nil
}

// matchLocal reads LocalAddr, and keeps the remote addresses that can be reached from it.
func (d *dialCall) matchLocal(remotes []netip.AddrPort) ([]netip.AddrPort, error) {
	mismatch := &net.AddrError{Err: "mismatched local address type", Addr: d.LocalAddr.String()}
	switch a := d.LocalAddr.(type) {
	case *net.TCPAddr:
		if d.local = (*sockaddr)(a); d.network.isUDP() {
			return nil, mismatch
		}
	case *net.UDPAddr:
		if d.local = (*sockaddr)(a); !d.network.isUDP() {
			return nil, mismatch
		}
	default:
		return nil, mismatch
	}
	remotes = slices.DeleteFunc(remotes, func(a netip.AddrPort) bool {
		if d.local.wildcard() || resolved(a).wildcard() {
			return false
		}
		return a.Addr().Is6() && !d.local.is6() || a.Addr().Is4() && d.local.IP.To4() == nil
	})
	if len(remotes) == 0 {
		return nil, &net.AddrError{Err: "no suitable address found", Addr: d.LocalAddr.String()}
	}
	return remotes, nil
}

// inTurn tries each address with its share of the time, and returns the first error if all fail.
func (d *dialCall) inTurn(ctx context.Context, remotes []netip.AddrPort) (net.Conn, error) {
	clk := d.Stack.clock
	end := d.deadline
	if t, ok := ctx.Deadline(); ok && clk.Simulator() == nil {
		end = clock.Earliest(end, clk.Deadline(t))
	}
	var first error
	for i, remote := range remotes {
		if err := d.ended(ctx, end); err != nil {
			return nil, d.opError(remote, err)
		}
		deadline := end
		if now := clk.Now(); end != 0 {
			deadline = min(now+max((end-now)/time.Duration(len(remotes)-i), minAttempt), end)
		}
		c, err := d.dialOne(ctx, resolved(remote), deadline)
		if err == nil {
			return c, nil
		}
		if first == nil {
			first = d.opError(remote, err)
		}
	}
	return nil, first
}

// ended returns why no attempt may start, or nil.
func (d *dialCall) ended(ctx context.Context, deadline time.Duration) error {
	err := contextError(ctx)
	if err == nil && d.Stack.clock.Passed(deadline) {
		return timeoutError{}
	}
	return err
}

func (d *dialCall) dialOne(ctx context.Context, to *sockaddr, deadline time.Duration) (net.Conn, error) {
	s, n := d.Stack, d.network.withFamily(d.local.is6() || to.is6())
	local, err := n.check("bind", d.local)
	if err != nil {
		return nil, err
	}
	if err := s.checkSource(n, local); err != nil {
		return nil, syscallError("bind", err)
	}
	remote, err := n.check("connect", to)
	if err != nil {
		return nil, err
	}
	if n.isUDP() {
		return s.dialUDP(n, local, remote)
	}
	return d.connect(ctx, n, local, remote, deadline)
}

func (d *dialCall) opError(remote netip.AddrPort, err error) error {
	return &net.OpError{Op: "dial", Net: d.network.String(), Source: d.LocalAddr, Addr: resolved(remote).as(d.network), Err: err}
}

// race gives the first family a head start over the other: RFC 8305, as package net does it.
func (d *dialCall) race(ctx context.Context, first, other []netip.AddrPort) (net.Conn, error) {
	if d.Stack.clock.Simulator() != nil { // a simulation has no goroutines to race
		return d.inTurn(ctx, append(first, other...))
	}
	type result struct {
		conn net.Conn
		err  error
	}
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	firstFailed, fallback := make(chan struct{}), make(chan result, 1)
	go func() {
		headStart := time.NewTimer(cmp.Or(d.FallbackDelay, defaultFallbackDelay))
		defer headStart.Stop()
		select {
		case <-headStart.C:
		case <-firstFailed:
		case <-ctx.Done():
		}
		c, err := d.inTurn(ctx, other)
		if err == nil {
			cancel()
		}
		fallback <- result{c, err}
	}()
	c, err := d.inTurn(ctx, first)
	if err == nil {
		cancel()
	}
	close(firstFailed)
	switch second := <-fallback; {
	case second.err != nil:
	case err != nil:
		return second.conn, nil
	default:
		second.conn.Close()
	}
	return c, err
}
