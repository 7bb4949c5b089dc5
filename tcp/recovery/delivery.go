package recovery

import (
	"time"

	"github.com/utcp-stack/utcp/tcp/internal/flight"
)

// A delivery is what one ACK changed on the scoreboard.
type delivery struct {
	advanced int // the change in SND.UNA
	bytes    int // RFC 6937's DeliveredData

	ackedSegments, sackedSegments int
	// ackedResent reports that the cumulative ACK covered a retransmission, and sackedResent that
	// a SACK did.
	ackedResent, sackedResent bool
	// repaired reports data that a retransmission delivered, as far as can be told.
	repaired bool

	// newest is the most recently sent data delivered, leaving out retransmissions where the
	// original may be what arrived. Its order is zero if there is none.
	newest span
	// resentAt is when the latest retransmission among the data was sent, or zero.
	resentAt time.Duration
	// rtt is a sample that obeys Karn's rule, or zero.
	rtt time.Duration

	// reordering is the distance in segments by which later data overtook data that has now
	// arrived. ifOriginal is the same for retransmitted data, should the original have arrived.
	reordering, ifOriginal int
}

// acknowledge applies an ACK to the scoreboard and describes the change in d.
func (b *scoreboard) acknowledge(a *flight.Ack, minRTT time.Duration, d *delivery) {
	priorFack, priorIndex := b.fack, b.fackIndex
	cumulative := true
	var sampledAt time.Duration

	deliver := func(sp *span) {
		t := &sp.Value
		d.bytes += sp.Len()
		if cumulative {
			d.ackedSegments += int(t.segments)
			d.ackedResent = d.ackedResent || t.retransmitted
		} else {
			d.sackedSegments += int(t.segments)
			d.sackedResent = d.sackedResent || t.retransmitted
		}
		if t.retransmitted {
			d.resentAt = max(d.resentAt, t.sentAt)
		}
		if sp.End > b.fack {
			b.fack, b.fackIndex = sp.End, t.index+int64(t.segments)
		}
		// RFC 8985 section 6.2 step 3.
		distance := 0
		if sp.End < priorFack {
			distance = max(int(priorIndex-t.index), 1)
		}
		if !t.retransmitted {
			d.reordering = max(d.reordering, distance)
			sampledAt = max(sampledAt, t.sentAt)
		} else if original, certain := answersOriginal(a, t, cumulative, minRTT); original {
			if certain {
				d.reordering = max(d.reordering, distance)
			}
			d.ifOriginal = max(d.ifOriginal, distance)
			return
		}
		d.repaired = d.repaired || t.retransmitted
		if sentBefore(&d.newest, sp) {
			d.newest.End, d.newest.Value = sp.End, *t
		}
	}

	if a.Ack > b.una {
		b.take(flight.Block{Start: b.una, End: a.Ack}, true, deliver)
		d.advanced, b.una = int(a.Ack-b.una), a.Ack
		b.fack = max(b.fack, b.una)
		if d.ackedResent {
			sampledAt = 0 // the rest may have waited behind the hole
		}
	}
	cumulative = false
	for _, block := range a.SACK[:a.Blocks] {
		b.take(block, false, deliver)
	}
	// An ACK drawn by a later retransmission, or by a duplicate, may repeat the news of one that was lost.
	if sampledAt != 0 && sampledAt >= d.resentAt && a.DSACK.Empty() {
		d.rtt = max(a.Now-sampledAt, 1)
	}
}

// answersOriginal reports whether the ACK of retransmitted data may be for an earlier copy
// (RFC 8985 section 6.2 step 2), and whether it came too soon to be for anything else. Only a
// cumulative ACK echoes the timestamp of the segment that caused it.
func answersOriginal(a *flight.Ack, t *transmission, cumulative bool, minRTT time.Duration) (maybe, certain bool) {
	rtt := a.Now - t.sentAt
	echoedEarlier := cumulative && a.Echo.Before(t.sentAt)
	return rtt < minRTT || echoedEarlier, rtt < minRTT/2
}

// duplicates stands in for SACK on a connection without it: each duplicate ACK means that one
// segment has left the network. Taking those from pipe is RFC 5681's window inflation.
type duplicates struct{ count int }

// update counts an ACK, and corrects d for what earlier duplicates have already reported.
func (n *duplicates) update(a *flight.Ack, b *scoreboard, smss int, d *delivery) {
	switch {
	case d.advanced > 0:
		if n.count > 0 && !d.ackedResent {
			d.reordering = n.count + 1
		}
		reported := min(n.count, max(d.ackedSegments-1, 0))
		d.bytes = max(d.bytes-reported*smss, min(d.bytes, smss))
		if n.count -= reported; !d.ackedResent {
			n.count = 0
		}
		n.count = min(n.count, max(b.outstandingSegments()-1, 0))
	case a.Duplicate && n.count < b.outstandingSegments()-1: // more than that are forged or copies
		n.count++
		d.bytes = smss
	}
}

// bytes returns how much of pipe the duplicates account for.
func (n *duplicates) bytes(b *scoreboard, smss int) int {
	return int(min(int64(n.count)*int64(smss), int64(b.fresh.bytes)))
}
