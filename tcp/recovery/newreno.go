package recovery

import "time"

// partialACK is NewReno: RFC 6582 section 3.2 step 3. An ACK that advances in recovery without
// ending it stops at the next hole.
type partialACK struct{}

func (partialACK) detect(e *evidence) time.Duration {
	if e.state == Recovery && e.delivery.advanced > 0 {
		e.markHeadLost(ByPartialACK)
	}
	return 0
}

// maxExitBurst is the most segments that the full acknowledgment of the same step releases; slow
// start makes up the rest of ssthresh. A long recovery can drain the flight, and the losses of a
// whole window sent at once would begin another as long.
const maxExitBurst = 4
