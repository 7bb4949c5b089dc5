package recovery

import "github.com/utcp-stack/utcp/tcp/internal/flight"

// frto finds spurious timeouts by sending new data in place of more retransmissions: RFC 5682,
// section 3.1 with SACK and section 2.1 without.
type frto struct {
	step          int   // 2 or 3 while waiting for that step's ACK; otherwise zero
	retransmitted int64 // the end of the segment that the timeout sent
	recoveryPoint int64
}

// A verdict is what an ACK tells F-RTO.
type verdict int

const (
	undecided verdict = iota
	sendNew           // step 2b: transmit up to two new segments
	revert2           // step 2a: conventional recovery, with cwnd at most 2 * MSS
	revert3           // step 3a: the same with 3 * MSS
	spurious          // step 3b
)

// onTimeout is step 1. F-RTO is not for a timeout during earlier recovery, whose retransmissions
// would confuse it, but it starts again if its own first retransmission times out.
func (f *frto) onTimeout(state State) {
	if state < Recovery || f.step == 2 {
		f.step = 2
	} else {
		f.step = 0
	}
}

func (f *frto) onAck(a *flight.Ack, d *delivery, b *scoreboard, sack bool) verdict {
	v := undecided
	switch f.step {
	case 2:
		v = f.firstAck(a, d, b, sack)
	case 3:
		v = f.secondAck(a, d, b)
	}
	if v == sendNew {
		f.step = 3
	} else if v != undecided {
		f.step = 0
	}
	return v
}

func (f *frto) firstAck(a *flight.Ack, d *delivery, b *scoreboard, sack bool) verdict {
	if d.advanced == 0 && (sack || !a.Duplicate) {
		return undecided
	}
	f.recoveryPoint = b.nxt
	if b.una >= f.recoveryPoint || b.una < f.retransmitted || !a.CanSendNew {
		return revert2
	}
	return sendNew
}

func (f *frto) secondAck(a *flight.Ack, d *delivery, b *scoreboard) verdict {
	switch {
	case d.advanced == 0 && d.sackedSegments == 0 && !a.Duplicate:
		return undecided
	case b.fack > f.recoveryPoint, d.advanced == 0 && d.sackedSegments == 0:
		return revert3
	default: // data that was sent only before the timeout has arrived
		return spurious
	}
}
