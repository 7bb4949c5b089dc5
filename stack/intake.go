package stack

import (
	"time"

	"github.com/utcp-stack/utcp/internal/drop"
	"github.com/utcp-stack/utcp/internal/header"
	link "github.com/utcp-stack/utcp/stack/internal/device"
	"github.com/utcp-stack/utcp/tcp"
)

// An intake takes in packets for one reader, and sends each to its protocol. Segments of a batch
// share their answer, which flush sends.
type intake struct {
	s     *Stack
	local bool // its packets come from the stack itself

	now     time.Duration // when the present packet was read
	ip      header.IP
	segment header.Segment
	id      flowID
	scratch *tcp.Machine // for making SYN cookies

	touched []*TCPConn // connections that may owe an answer
	ended   bool       // a connection has closed in this batch, so those may no longer be current
	// satisfied is a connection whose blocked Read has all that it can take, so the batch should end.
	satisfied *TCPConn
}

// takeBatch takes packets that were read together and that nothing has checked.
func (in *intake) takeBatch(packets [][]byte) {
	now := in.s.clock.now()
	for _, packet := range packets {
		in.take(now, &link.Arrival{Data: packet})
	}
	in.flush()
}

func (in *intake) take(now time.Duration, a *link.Arrival) {
	s := in.s
	if tap := s.cfg.OnPacket; tap != nil && !in.local {
		tap(Packet{Time: s.clock.wall(), Data: a.Data})
	}
	in.now = now
	s.drop(in.takeIP(a, false))
}

func (in *intake) flush() { in.flushExcept(nil) }

// flushExcept leaves one connection, which owes at most an ACK, to share that with the next batch.
func (in *intake) flushExcept(later *TCPConn) {
	owing := false
	for i, c := range in.touched {
		if in.touched[i] = nil; c == later {
			owing = true
			continue
		}
		c.mu.Lock()
		if c.owesOutput {
			c.advance()
		}
		c.mu.Unlock()
	}
	if in.touched, in.satisfied, in.ended = in.touched[:0], nil, false; owing {
		in.touched = append(in.touched, later)
	}
}

func (in *intake) takeIP(a *link.Arrival, reassembled bool) drop.Reason {
	s, ip := in.s, &in.ip
	reason := ip.Parse(a.Data)
	if reason != drop.None && !ip.Problem.Report {
		return reason
	}
	own := in.local
	if !own {
		h := s.host.Load()
		if own = h.has(&ip.Dst); !own && (!s.intercepting() || !isUnicast(ip.Dst.Netip())) {
			return drop.NotOurs
		}
		if !isUnicast(ip.Src.Netip()) || h.has(&ip.Src) || ip.Src == ip.Dst {
			return drop.BadSource
		}
	}
	switch {
	case reason != drop.None:
		in.reportProblem(ip.Problem)
		return reason
	case ip.Fragmented && reassembled:
		return drop.BadFragment
	case ip.Fragmented:
		whole, reason := s.fragments.add(s, in.now, ip)
		if whole == nil {
			return reason
		}
		return in.takeIP(&link.Arrival{Data: whole, Trusted: in.local}, true)
	case ip.Protocol == header.ProtoTCP:
		return in.takeTCP(a, own)
	case ip.Protocol == header.ProtoUDP:
		return in.takeUDP(a, own)
	case ip.Protocol == icmpProtocol(&ip.Dst):
		return in.takeICMP(own)
	}
	if own && ip.Protocol != header.ProtoNone {
		in.reportUnknownProtocol()
	}
	return drop.UnknownProtocol
}

func (in *intake) takeTCP(a *link.Arrival, own bool) drop.Reason {
	s, ip, seg := in.s, &in.ip, &in.segment
	if !seg.Parse(ip.Payload) || seg.SrcPort == 0 {
		return drop.Malformed
	}
	if !a.Trusted && !ip.ChecksumOK() {
		return drop.Checksum
	}
	seg.ECN, seg.TakesJumbos = ip.ECN, a.TakesJumbos
	in.id = flowID{ip.Dst, ip.Src, seg.DstPort, seg.SrcPort}

	var c *TCPConn
	if n := len(in.touched); n > 0 && in.touched[n-1].id == in.id && !in.ended {
		c = in.touched[n-1]
	} else {
		c = s.conns.find(&in.id)
	}
	var issFloor *uint32
	if c != nil {
		reason, taken, floor := c.input(in)
		if taken {
			return reason
		}
		issFloor = floor
	}
	if l, ok := s.tcpPorts.owner(&ip.Dst, seg.DstPort).(*TCPListener); ok && own {
		return l.input(in, issFloor)
	}
	switch {
	case s.cfg.InterceptTCP != nil && !in.local:
		return s.intercepts.takeTCP(in, issFloor)
	case !own:
		return drop.NotOurs
	}
	return in.refuse()
}

// The limit on resets for segments that belong to no connection.
const resetsPerSecond, resetBurst = 10000, 1000

// refuse answers the present segment as a closed port does: RFC 9293 section 3.10.7.1.
func (in *intake) refuse() drop.Reason {
	// A stack that is stopping has forgotten connections whose peers should get no reset.
	if in.segment.Has(header.RST) || in.s.stopping.Load() {
		return drop.NoListener
	}
	if !in.local && !in.s.resetLimit.allow(in.now, resetsPerSecond, resetBurst) {
		return drop.RateLimited
	}
	in.s.sendHeader(&in.id, in.local, header.ResetFor(&in.segment))
	return drop.NoListener
}
