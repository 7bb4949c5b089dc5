package stack

import (
	"encoding/binary"
	"time"

	"github.com/utcp-stack/utcp/internal/drop"
	"github.com/utcp-stack/utcp/internal/header"
	"github.com/utcp-stack/utcp/tcp"
)

// A SYN cookie (RFC 4987 section 3.6) is an initial sequence number from which the handshake can be
// finished with nothing stored. Its low byte holds the peer's options:
//
//	bits 0-2  the MSS, as an index into cookieMSS
//	bits 3-6  the window scale, or 15 for none
//	bit  7    SACK is permitted
//
// The rest is a hash of those, the flow, the peer's sequence number and the time. Timestamps are
// used if the last ACK has them, and ECN is not used.
const (
	cookieEpoch = 64 * time.Second // a cookie is good in this one and the next
	noScale     = 15
)

// cookieMSS is rounded down to, so it begins with the least that any connection uses.
var cookieMSS = [8]uint16{48, 536, 1220, 1240, 1360, 1440, 1460, 8960}

func packOptions(syn *header.TCP) uint8 {
	var bits uint8
	for bits < 7 && cookieMSS[bits+1] <= syn.MSS {
		bits++
	}
	if syn.MSS == 0 {
		bits = 1
	}
	scale := uint8(noScale)
	if syn.HasWindowScale {
		scale = min(syn.WindowScale, noScale-1)
	}
	if syn.SACKPermitted {
		bits |= 1 << 7
	}
	return bits | scale<<3
}

// unpackOptions rebuilds the SYN that ack completes.
func unpackOptions(bits uint8, ack *header.TCP) *header.Segment {
	scale := bits >> 3 & 15
	return &header.Segment{TCP: header.TCP{
		Seq: ack.Seq - 1, Flags: header.SYN, MSS: cookieMSS[bits&7], SACKPermitted: bits>>7 != 0,
		HasWindowScale: scale != noScale, WindowScale: scale, HasTimestamps: ack.HasTimestamps, TSval: ack.TSval,
	}}
}

func (k *secret) cookie(id *flowID, irs uint32, options uint8, now time.Duration) uint32 {
	sum := k.hash(forCookie, id, uint64(now/cookieEpoch)<<40|uint64(options)<<32|uint64(irs))
	return binary.BigEndian.Uint32(sum[:])<<8 | uint32(options)
}

// sendCookie answers a SYN as a connection would, and then forgets it.
func (l *TCPListener) sendCookie(in *intake) {
	s, syn := l.s, in.segment
	syn.Flags = header.SYN
	p := s.openingFor(&in.id, in.packet.Local)
	p.Stateless = true
	p.ISS = s.secret.cookie(&in.id, syn.Seq, packOptions(&syn.TCP), in.now)
	if in.scratch == nil {
		in.scratch = new(tcp.Machine)
	}
	*in.scratch = tcp.Machine{}
	in.scratch.Accept(l.cfg.TCP, &p, &syn)
	o := newOutbox()
	defer o.free()
	in.scratch.Output(p.Now, &o.segment, 0)
	s.counters.cookiesSent.Add(1)
	s.sendSegment(o, &in.id, in.packet.Local, in.id.shard())
}

// inputAck takes an ACK for which there is no connection, and makes one if it returns a cookie.
func (l *TCPListener) inputAck(in *intake) drop.Reason {
	s, ack := l.s, &in.segment
	l.mu.Lock()
	expected := l.cookiesAt != 0 && in.now-l.cookiesAt < 2*cookieEpoch
	l.mu.Unlock()
	if !expected || ack.Has(header.SYN) {
		return in.refuse()
	}
	iss := ack.Ack - 1
	made := func(at time.Duration) bool { return s.secret.cookie(&in.id, ack.Seq-1, uint8(iss), at) == iss }
	if !made(in.now) && !made(max(in.now-cookieEpoch, 0)) {
		// No reset: it may be a real client's second segment, and its first will come again.
		return drop.BadCookie
	}
	if l.full() {
		return drop.AcceptQueueFull
	}

	c := s.newConn(&in.id, l.network, in.packet.Local)
	defer c.mu.Unlock()
	if c.listed = s.conns.add(c); !c.listed {
		return drop.Duplicate
	}
	l.mu.Lock()
	l.halfOpen++
	l.mu.Unlock()
	c.listener = l
	p := c.prepare(l.cfg.TCP)
	p.ISS = iss
	c.m.Accept(l.cfg.TCP, &p, unpackOptions(uint8(iss), &ack.TCP))
	reason := c.m.Input(in.now, ack)
	c.advance()
	s.counters.cookiesAccepted.Add(1)
	return reason
}
