package tcp

import (
	"time"

	"github.com/utcp-stack/utcp/internal/buffer"
)

const initialSendBuffer = 256 << 10

// sender holds the outgoing stream and the peer's window. SND.UNA and SND.NXT are the scoreboard's.
type sender struct {
	buf      buffer.Stream
	borrowed []byte // the end of the stream, while that is still in a writer's buffer
	end      int64  // of what the application has written; the FIN goes here
	edge     int64  // SND.UNA + SND.WND
	wl1      int64  // SND.WL1

	iss       uint32
	shortEnd  uint32 // the low bits of the offset after the last segment that was not full
	maxWindow int32  // MAX.SND.WND
	size      int32  // the most that may be written and unacknowledged
	scale     uint8
	fixed     bool // the application chose size
	shut      bool // it has finished writing
	nagle     bool
	override  bool // the override timeout of silly-window avoidance has passed
	jumbo     jumbo
}

func (s *sender) seq(offset int64) uint32 { return s.iss + 1 + uint32(offset) }

// offset returns the position nearest una that has that sequence number.
func (s *sender) offset(seq uint32, una int64) int64 { return una + int64(int32(seq-s.seq(una))) }

// slices appends the pieces that make up n bytes from start.
func (s *sender) slices(dst [][]byte, start int64, n int) [][]byte {
	own := s.end - int64(len(s.borrowed)) - start
	dst = s.buf.Slices(dst, start, int(min(own, int64(n))))
	if int64(n) > own {
		dst = append(dst, s.borrowed[max(-own, 0):int64(n)-own])
	}
	return dst
}

// updateWindow takes the window of a segment unless that is older than the last one used: RFC 9293
// section 3.10.7.4, fifth. One that advances SND.UNA is newer whatever its sequence number, as a
// retransmission's can be low.
func (s *sender) updateWindow(start, ack int64, advances bool, window uint16) {
	if advances || start >= s.wl1 {
		size := int32(window) << s.scale
		s.wl1, s.edge, s.maxWindow = start, ack+int64(size), max(s.maxWindow, size)
	}
}

// acknowledged frees what lies below una. The buffer grows to hold a window in flight and another
// sent while a hole in the first is repaired.
func (s *sender) acknowledged(una int64, cwnd int, cfg *Config, budget *buffer.Budget) {
	if una >= s.end {
		s.buf.Release(budget)
	} else {
		s.buf.Discard(una, budget)
		s.buf.Cover(una, s.end, budget)
	}
	if want := 2*int64(min(cwnd, int(s.maxWindow))) + initialSendBuffer/2; want > int64(s.size) && !s.fixed {
		s.size = int32(min(want, int64(cfg.maxSendBuffer())))
	}
}

func (m *machine) unsent() int { return int(max(m.snd.end-m.rec.Nxt(), 0)) }

func (m *machine) finUnsent() bool { return m.snd.shut && m.rec.Nxt() <= m.snd.end }

// usable is the peer's window beyond SND.NXT, which is negative if it has been pulled back (MUST-34).
func (m *machine) usable() int { return int(m.snd.edge - m.rec.Nxt()) }

// segmentSize is the payload of a full segment, lowered so that two fit in the largest window that the
// peer has offered. It may delay its ACK until it has the second. A window too small to be worth
// halving is sent whole, by the rule in worthSending.
func (m *machine) segmentSize() int {
	if m.snd.maxWindow <= defaultMSS4 {
		return m.smss()
	}
	return min(m.smss(), int(m.snd.maxWindow)/2)
}

// shortInFlight reports that a segment which was not full is unacknowledged.
func (m *machine) shortInFlight() bool {
	ahead := int64(m.snd.shortEnd - uint32(m.rec.Una()))
	return ahead > 0 && ahead <= m.rec.Nxt()-m.rec.Una()
}

// canSendNew reports that only the congestion window keeps a new segment from going out.
func (m *machine) canSendNew() bool {
	if n := m.unsent(); n > 0 {
		return m.usable() >= min(n, m.segmentSize())
	}
	return m.finUnsent()
}

// worthSending is the sender's silly-window avoidance with the Nagle algorithm, for a segment of n
// bytes that is not full and follows that many new ones: RFC 9293 section 3.8.6.2.1. Only another short
// segment makes it wait (appendix A.3), or the end of a large write would wait for a delayed ACK.
func (m *machine) worthSending(n, after int) bool {
	idle, last := m.rec.Nxt() == m.rec.Una() && after == 0, after+n == m.unsent()
	if last && m.snd.shut {
		return true
	}
	if m.snd.nagle && m.shortInFlight() || !idle && m.rec.Crowded() {
		return false
	}
	return last || n >= int(m.snd.maxWindow)/2 || m.snd.override || m.fillsSmallWindow(n, after)
}

// fillsSmallWindow reports that a short segment is the rest of a window of a few segments, which is
// wholly open. Left unused, that would cost up to a third of the rate on every round trip. One such
// segment in flight at a time cannot split the window further.
func (m *machine) fillsSmallWindow(n, after int) bool {
	const least = 16 // a smaller share of the window is not worth a packet
	best, window := int(m.snd.maxWindow), int(m.snd.edge-m.rec.Una())
	return after+n == m.usable() && window >= best-best/4 && n >= best/least && !m.shortInFlight()
}

// windowMoved follows an ACK that found the right edge at priorEdge.
func (m *machine) windowMoved(now time.Duration, priorEdge int64) {
	switch una := m.rec.Una(); {
	case m.snd.edge <= una:
		// A peer that answers is alive, however long it keeps its window shut (MUST-37).
		if !m.orphan && m.alive.userTimeout == 0 {
			m.alive.stalledAt = now
		}
	case priorEdge <= una:
		m.rec.Reopened()
	}
}
