package stack

import (
	"github.com/utcp-stack/utcp/internal/drop"
	"github.com/utcp-stack/utcp/internal/header"
	"github.com/utcp-stack/utcp/tcp"
)

// input takes a segment that belongs to no connection: LISTEN, RFC 9293 section 3.10.7.2.
func (l *TCPListener) input(in *intake, issFloor *uint32) drop.Reason {
	seg := &in.segment
	switch {
	case seg.Has(header.RST):
		return drop.NoListener
	case seg.Has(header.ACK):
		return l.inputAck(in)
	case !seg.Has(header.SYN) || seg.Has(header.FIN):
		return drop.BadFlags
	}

	l.mu.Lock()
	closed, full := l.closed, len(l.ready) >= l.cfg.Backlog
	// A cookie cannot start above a floor. Such a handshake only takes an old connection's place.
	crowded := l.halfOpen >= l.cfg.Backlog && issFloor == nil
	switch {
	case closed || full:
	case crowded:
		l.cookiesAt = in.now
	default:
		l.halfOpen++
	}
	l.mu.Unlock()
	switch {
	case closed:
		return in.refuse()
	case full:
		return drop.AcceptQueueFull
	case crowded:
		l.sendCookie(in)
		return drop.None
	}

	if issFloor != nil {
		l.s.endTimeWait(&in.id, seg)
	}
	c := l.s.newConn(&in.id, l.network, in.packet.Local)
	defer c.mu.Unlock()
	c.listener = l
	p := c.prepare(l.cfg.TCP)
	p.ISS = above(p.ISS, issFloor)
	if c.listed = l.s.conns.add(c); c.listed {
		c.m.Accept(l.cfg.TCP, &p, seg)
		c.advance()
	} else {
		c.account(tcp.Closed)
	}
	return drop.None
}

// endTimeWait makes way for a flow's next connection, once its SYN has been accepted.
func (s *Stack) endTimeWait(id *flowID, syn *header.Segment) {
	if c := s.conns.find(id); c != nil {
		c.mu.Lock()
		defer c.mu.Unlock()
		if _, ok := c.m.Supersedes(syn); ok && c.binding == nil {
			c.m.Abort(0)
			c.advance()
		}
	}
}

// keepTimeWait gives a SYN that no one accepts to the old connection, which challenges it.
func (c *TCPConn) keepTimeWait(in *intake) drop.Reason {
	c.mu.Lock()
	defer c.mu.Unlock()
	defer c.advance()
	return c.m.Input(in.now, &in.segment)
}

// above moves an initial sequence number past floor, if there is one. The clock alone may not have
// passed what a fast predecessor sent (RFC 1122 section 4.2.2.13).
func above(iss uint32, floor *uint32) uint32 {
	if floor != nil && int32(iss-*floor) <= 0 {
		return *floor + iss&0xffff + 1
	}
	return iss
}

func (l *TCPListener) full() bool {
	l.mu.Lock()
	defer l.mu.Unlock()
	return len(l.ready) >= l.cfg.Backlog
}

func (l *TCPListener) isClosed() bool {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.closed
}

// handshakeEnded frees a connection's place in the backlog, and queues it if it was established. It
// reports false if that cannot be done because the listener has closed.
func (l *TCPListener) handshakeEnded(c *TCPConn, established bool) bool {
	l.mu.Lock()
	l.halfOpen--
	queued := established && !l.closed
	if queued {
		l.ready = append(l.ready, c)
		l.readers.wake()
	}
	l.mu.Unlock()
	if !queued { // no one else will free the data that came with the last ACK
		c.m.Abort(0)
		c.m.Close(l.s.clock.Now())
	}
	return queued || !established
}
