package recovery

import (
	"slices"
	"time"

	"github.com/utcp-stack/utcp/tcp/internal/flight"
)

// eifel finds a needless retransmission by timestamps: RFC 3522 section 3.2.
type eifel struct {
	retransmitAt time.Duration // RetransmitTS, or zero once the first acceptable ACK has come
	armed        bool          // waiting for the retransmission that begins recovery
	dsackSeen    bool          // on this connection, ever
}

// begin is step 1. It can judge only if the next retransmission will be of the oldest segment.
func (e *eifel) begin(canJudge bool) { e.retransmitAt, e.armed = 0, canJudge }

// onRetransmit is step 2. Later retransmissions must not replace the first.
func (e *eifel) onRetransmit(now time.Duration) {
	if e.armed {
		e.retransmitAt, e.armed = now, false
	}
}

// onAck is steps 3 to 6.
func (e *eifel) onAck(a *flight.Ack, advanced, allAcked bool) (needless bool) {
	dsack := !a.DSACK.Empty()
	e.dsackSeen = e.dsackSeen || dsack
	if !advanced || e.retransmitAt == 0 {
		return false
	}
	earlier := a.Echo.Before(e.retransmitAt)
	e.retransmitAt = 0
	// Step 5: if a whole flight of ACKs was lost, the timeout was needed though the data arrived.
	return earlier && !dsack && (e.dsackSeen || !allAcked)
}

// dsackLedger finds a needless recovery by D-SACKs: RFC 3708 section 3.
type dsackLedger struct {
	from    int64          // SND.UNA when recovery began
	pending []flight.Block // retransmitted and not yet reported as duplicates
	closed  bool           // no conclusion can be drawn about this recovery

	resentUpTo int64 // on this connection, by any kind of retransmission
	disabled   bool  // the network makes duplicates
}

// maxPending bounds the ledger. A recovery with more holes than this is hardly needless.
const maxPending = 256

func (l *dsackLedger) begin(una int64) { l.from, l.pending, l.closed = una, l.pending[:0], false }

func (l *dsackLedger) onRetransmit(block flight.Block, again bool) {
	n := len(l.pending)
	switch {
	case l.closed:
	case again || n == maxPending: // A.3: which copy a D-SACK meant could not be told
		l.closed = true
	case n > 0 && l.pending[n-1].End == block.Start:
		l.pending[n-1].End = block.End
	default:
		l.pending = append(l.pending, block)
	}
}

// onDSACK reports whether dsack is for a retransmission, and whether it was the last one pending.
// acksLost is the condition of step A.1.
func (l *dsackLedger) onDSACK(dsack flight.Block, acksLost bool) (matched, needless bool) {
	l.disabled = l.disabled || dsack.Start >= l.resentUpTo // A.4
	if l.disabled || l.closed || dsack.End <= l.from {
		return false, false
	}
	i := slices.IndexFunc(l.pending, dsack.Overlaps)
	if acksLost || i < 0 || len(l.pending) == maxPending { // A.1; or it is no retransmission of this recovery
		l.closed = true
		return false, false
	}
	old := l.pending[i] // A.2
	l.pending = slices.Delete(l.pending, i, i+1)
	for _, rest := range [...]flight.Block{{Start: old.Start, End: dsack.Start}, {Start: dsack.End, End: old.End}} {
		if !rest.Empty() {
			l.pending = append(l.pending, rest)
		}
	}
	return true, len(l.pending) == 0 // B.1
}

// A checkpoint is the state before a reduction, to which an undo returns: RFC 4015 step 0.
type checkpoint struct {
	valid          bool
	cwnd, ssthresh int
	timedOut       bool
	// firstNeedless is Eifel's verdict, and repaired that some retransmission was needed.
	firstNeedless, repaired bool
	srtt, rttvar            time.Duration
	// adaptFrom is, after a spurious timeout, where the data begins whose sample step 11 awaits.
	adaptFrom int64
}

// restored returns the window after an undo. After a fast retransmit the ACK clock has kept
// running, and the old window comes back (RFC 9438 section 4.9.2). After a timeout it could be
// sent in one burst, so RFC 4015 step 9 slow-starts back to it.
func (c *checkpoint) restored(cwnd, flightSize, bytesAcked, initialWindow int) (newCwnd, ssthresh int) {
	prior := c.cwnd
	if c.timedOut {
		prior = min(prior, flightSize+min(bytesAcked, initialWindow))
	}
	return max(cwnd, prior), max(c.ssthresh, c.cwnd)
}
