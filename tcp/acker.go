package tcp

import (
	"time"

	"github.com/utcp-stack/utcp/internal/header"
)

const (
	ackDelay = 40 * time.Millisecond
	// quickAcks is how many segments are acknowledged singly when the peer's window is likely to be
	// small: at the start, and after a loss.
	quickAcks = 16
	// maxStretch is the most data that one ACK may cover for the sake of batching.
	maxStretch = 256 << 10
	// A connection may send challengeBurst challenge ACKs at once, then one each challengeInterval.
	challengeInterval = 200 * time.Millisecond
	challengeBurst    = 3
)

// acker decides when to acknowledge: RFC 9293 section 3.8.6.3.
type acker struct {
	lastSent    int64 // Last.ACK.sent
	lastDataAt  time.Duration
	challengeAt time.Duration // when the allowance of challenges is whole again

	peerMSS  uint16 // the largest payload seen
	quick    uint8
	now      bool // an ACK is due
	pressing bool // and must not wait for the end of a batch
	// interactive is set while the application answers promptly, so that its data can carry the ACK.
	interactive bool
}

func (a *acker) immediately() { a.now, a.pressing = true, true }

func (a *acker) mayChallenge(now time.Duration) bool {
	if a.challengeAt-now > (challengeBurst-1)*challengeInterval {
		return false
	}
	a.challengeAt = max(a.challengeAt, now) + challengeInterval
	return true
}

// scheduleAck follows a segment that came in order with that much data; with none, it was a FIN.
func (m *machine) scheduleAck(now time.Duration, size int, hadData bool) {
	a := &m.acks
	if size > 0 && hadData && now-a.lastDataAt > m.rec.RTO(0) {
		a.quick = quickAcks // the peer has been idle, and starts slowly again
	}
	a.lastDataAt = now
	a.peerMSS = uint16(min(max(int(a.peerMSS), size, 536), m.smss()))
	unacked := m.rcv.dataEnd() - a.lastSent
	switch {
	case size == 0 && !hadData:
		a.now = true
	case size > 0 && a.quick > 0 && !a.interactive:
		a.quick--
		a.immediately()
	case unacked > int64(a.peerMSS) || m.rcv.window() < int(a.peerMSS): // SHLD-19
		a.now = true
		// Segments that arrive together share an ACK. Few do while the stream is young, because a
		// peer in slow start may count ACKs.
		a.pressing = a.pressing || unacked >= min(m.rcv.nxt/64, int64(m.rcv.size/4), maxStretch)
	case m.timers[ackTimer] == 0:
		m.timers[ackTimer] = now + ackDelay
	}
}

func (m *machine) onAckTimeout() {
	m.acks.now, m.acks.interactive = true, false
}

// putAck fills in what every segment after the handshake carries. It adds SACK blocks if there is
// that much room to spare.
func (m *machine) putAck(now time.Duration, out *header.Outgoing, spare int) {
	a := &m.acks
	out.Flags |= header.ACK
	out.Ack, out.Window = m.rcv.seq(m.rcv.nxt), m.advertise(now)
	m.ts.put(now, &out.TCP)
	if m.ecn.echo {
		out.Flags |= header.ECE
	}
	blocks := len(out.SACK)
	if m.ts.on {
		blocks--
	}
	if m.sack && spare >= header.SACKSize(blocks) {
		m.rcv.putSACKs(&out.TCP, blocks, !m.cfg.Recovery.NoDSACK)
	}
	m.rcv.forgetDuplicate()
	a.lastSent, a.now, a.pressing, m.timers[ackTimer] = m.rcv.nxt, false, false, 0
	if out.Size > 0 && a.lastDataAt != 0 && now-a.lastDataAt <= ackDelay {
		a.interactive = true
	}
}
