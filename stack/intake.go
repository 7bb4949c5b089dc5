package stack

import (
	"encoding/binary"
	"time"

	"github.com/utcp-stack/utcp/internal/drop"
	"github.com/utcp-stack/utcp/internal/header"
	"github.com/utcp-stack/utcp/stack/internal/device"
	"github.com/utcp-stack/utcp/stack/internal/ip"
	"github.com/utcp-stack/utcp/tcp"
)

// An intake takes in packets for one reader, and sends each to its protocol. Segments of a batch
// share their answer, which Flush sends.
type intake struct {
	s *Stack

	now     time.Duration // when the present packet was read
	packet  ip.Packet
	segment header.Segment
	id      flowID
	scratch *tcp.Machine // for making SYN cookies

	touched []*TCPConn // connections that may owe an answer
	// satisfied is a connection whose blocked Read has all that it can take, so the batch should end.
	satisfied *TCPConn
}

// Take implements [device.Receiver].
func (in *intake) Take(now time.Duration, a *device.Arrival) (satisfied bool) {
	s := in.s
	if tap := s.cfg.OnPacket; tap != nil && !in.packet.Local {
		tap(Packet{Time: s.clock.Wall(), Data: a.Data})
	}
	in.now = now
	whole, reason := s.host.Input(now, a, &in.packet)
	switch {
	case !whole:
	case in.packet.Protocol == header.ProtoTCP:
		reason = in.takeTCP(a)
	case in.packet.Protocol == header.ProtoUDP:
		reason = in.takeUDP(a)
	default:
		reason = in.takeICMP()
	}
	s.drop(reason)
	return in.satisfied != nil
}

// Flush implements [device.Receiver].
func (in *intake) Flush(soon bool) {
	var later *TCPConn // owes at most an ACK, which it shares with the next batch
	if soon {
		later = in.satisfied
	}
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
	if in.touched, in.satisfied = in.touched[:0], nil; owing {
		in.touched = append(in.touched, later)
	}
}

// takeICMP passes an error to the connection whose packet it quotes.
func (in *intake) takeICMP() drop.Reason {
	e, isError, reason := in.s.host.InputICMP(&in.packet)
	if !isError {
		return reason
	}
	sent, be := &e.Sent, binary.BigEndian
	id := flowID{sent.Src, sent.Dst, be.Uint16(sent.Payload), be.Uint16(sent.Payload[2:])}
	switch sent.Protocol {
	case header.ProtoUDP:
		if c := in.s.findUDP(&id, true); c != nil && c.onICMP(in.now, &e) {
			return drop.None
		}
	case header.ProtoTCP:
		if c := in.s.conns.find(&id); c != nil && c.onICMP(in.now, &e) {
			return drop.None
		}
	}
	return drop.ICMPIgnored
}
