package stack

import (
	"context"
	"errors"
	"io"
	"maps"
	"net"
	"net/netip"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/utcp-stack/utcp/internal/drop"
	"github.com/utcp-stack/utcp/internal/header"
)

const (
	// maxPendingRequests bounds the calls of InterceptTCP that have no connection yet. SYNs past it
	// are dropped, and their senders try again.
	maxPendingRequests = 1024
	// requestLifetime is as long as a client goes on sending SYNs.
	requestLifetime = 2 * time.Minute
	maxUDPFlows     = 16384
	udpFlowTimeout  = 2 * time.Minute // RFC 4787 REQ-5
)

// intercepts holds the flows that were given to the Intercept functions.
type intercepts struct {
	mu       sync.Mutex
	requests map[flowID]*TCPRequest
	flows    map[flowID]*UDPConn
	most     int // flows
}

func (s *Stack) intercepting() bool { return s.cfg.InterceptTCP != nil || s.cfg.InterceptUDP != nil }

// A TCPRequest is a SYN that has not been answered, for [Config.InterceptTCP].
type TCPRequest struct {
	s        *Stack
	id       flowID
	syn      header.Segment
	ctx      context.Context
	cancel   context.CancelFunc
	issFloor *uint32
	answered atomic.Bool
}

var errAnswered = errors.New("the request has already been accepted or refused")

// Source returns the address that the connection comes from.
func (r *TCPRequest) Source() netip.AddrPort { return r.id.remoteAddr() }

// Destination returns the address that it is for.
func (r *TCPRequest) Destination() netip.AddrPort { return r.id.localAddr() }

// Context ends when there is no longer a point in accepting: the request has been answered or is two
// minutes old, the client has sent a reset, or the stack has closed.
func (r *TCPRequest) Context() context.Context { return r.ctx }

// Accept sends the SYN-ACK, and returns the connection once the handshake is over. The connection
// outlives the call of InterceptTCP.
func (r *TCPRequest) Accept() (c *TCPConn, err error) {
	err = errAnswered
	if !r.answered.Swap(true) {
		c, err = r.accept()
		r.finish()
	} else if r.s.closing.Load() {
		err = r.s.closedError()
	}
	if err != nil {
		return nil, &net.OpError{Op: "accept", Net: "tcp", Addr: r.s.addr(netTCP, r.Destination()), Err: syscallError("accept", err)}
	}
	return c, nil
}

func (r *TCPRequest) accept() (*TCPConn, error) {
	s := r.s
	if err := contextError(r.ctx); err != nil && !s.closing.Load() {
		return nil, err
	}
	c := s.newConn(&r.id, netTCP, false)
	defer c.mu.Unlock()
	if c.listed = s.conns.add(c); !c.listed {
		return nil, s.closedError()
	}
	p := c.prepare(&s.cfg.TCP)
	p.ISS = above(p.ISS, r.issFloor)
	c.m.Accept(&s.cfg.TCP, &p, &r.syn)
	c.advance()
	if err := c.awaitHandshake(context.Background(), 0); err != nil {
		return nil, err
	}
	c.startKeepAlive(0, net.KeepAliveConfig{})
	return c, nil
}

// Refuse sends a reset, so that the client's dial fails with ECONNREFUSED. It does nothing to a
// request that has been answered.
func (r *TCPRequest) Refuse() {
	if !r.answered.Swap(true) {
		r.finish()
		r.s.sendHeader(&r.id, false, header.ResetFor(&r.syn))
	}
}

// refuseAll answers the requests while there is still a device to do it on.
func (t *intercepts) refuseAll() {
	t.mu.Lock()
	pending := slices.Collect(maps.Values(t.requests))
	t.mu.Unlock()
	for _, r := range pending {
		r.Refuse()
	}
}

func (r *TCPRequest) finish() {
	r.cancel()
	t := &r.s.intercepts
	t.mu.Lock()
	defer t.mu.Unlock()
	delete(t.requests, r.id)
}

func (t *intercepts) takeTCP(in *intake, issFloor *uint32) drop.Reason {
	s, seg := in.s, &in.segment
	t.mu.Lock()
	defer t.mu.Unlock()
	if r := t.requests[in.id]; r != nil {
		if seg.Has(header.RST) && seg.Seq == r.syn.Seq+1 {
			r.cancel()
		}
		return drop.Duplicate
	}
	switch {
	case seg.Flags&(header.SYN|header.ACK|header.RST|header.FIN) != header.SYN || s.closing.Load():
		return in.refuse()
	case len(t.requests) >= maxPendingRequests:
		return drop.InterceptLimit
	case t.requests == nil:
		t.requests = map[flowID]*TCPRequest{}
	}
	r := &TCPRequest{s: s, id: in.id, syn: header.Segment{TCP: seg.TCP}, issFloor: issFloor}
	r.ctx, r.cancel = context.WithTimeout(s.life, requestLifetime)
	t.requests[r.id] = r
	go func() {
		defer r.Refuse()
		s.cfg.InterceptTCP(r)
	}()
	return drop.None
}

func (t *intercepts) findUDP(id *flowID) *UDPConn {
	t.mu.Lock()
	defer t.mu.Unlock()
	return t.flows[*id]
}

// startUDP returns the flow for a first datagram, or nil if there may be no more.
func (t *intercepts) startUDP(s *Stack, id *flowID) *UDPConn {
	c := s.newUDPConn(netUDP)
	c.id, c.connected, c.activeAt = *id, true, s.clock.Now()
	c.mu.Lock()
	defer c.mu.Unlock()
	t.mu.Lock()
	known, full := t.flows[*id], len(t.flows) >= maxUDPFlows || s.closing.Load()
	if known == nil && !full {
		if t.flows == nil {
			t.flows = map[flowID]*UDPConn{}
		}
		t.flows[*id] = c
		t.most = max(t.most, len(t.flows))
	}
	t.mu.Unlock()
	if known != nil || full {
		return known
	}
	c.alarms().Arm(&c.alarm, c.activeAt+udpFlowTimeout)
	go s.cfg.InterceptUDP(c)
	return c
}

func (t *intercepts) endUDP(c *UDPConn) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.flows[c.id] == c {
		delete(t.flows, c.id)
		t.flows = shrink(t.flows, &t.most)
	}
}

func (t *intercepts) owners() []io.Closer {
	t.mu.Lock()
	defer t.mu.Unlock()
	var owners []io.Closer
	for _, c := range t.flows {
		owners = append(owners, c)
	}
	return owners
}
