package recovery

import "math/bits"

// impatient is the timer rule of RFC 6582 section 3.2 step 3: only the first partial ACK restarts
// the timer. One hole is repaired each round trip, so where there are many, a timeout and slow start
// are quicker. Where there are few they are not, and every partial ACK restarts it.
type impatient struct {
	// holes starts as the segments outstanding. By the first partial ACK, each that arrived has drawn
	// a duplicate and been taken off.
	holes       int
	few         int // about the round trips that a timeout and slow start would take
	partialACKs int
}

func newImpatient(outstanding, duplicates int) impatient {
	return impatient{holes: outstanding - duplicates, few: bits.Len(uint(outstanding)) + 2}
}

func (i *impatient) onAck(advanced, duplicate bool) {
	if advanced {
		i.partialACKs++
	} else if duplicate && i.partialACKs == 0 {
		i.holes--
	}
}

func (i *impatient) holdsTimer(state State) bool {
	return state == Recovery && i.partialACKs > 1 && i.holes > i.few
}
