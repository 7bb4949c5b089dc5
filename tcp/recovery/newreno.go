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
