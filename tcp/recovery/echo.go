package recovery

import (
	"time"

	"github.com/utcp-stack/utcp/tcp/internal/flight"
)

// longestAckDelay is the most that a peer may delay an ACK: RFC 9293 section 3.8.6.3.
const longestAckDelay = 500 * time.Millisecond

// echoedRTT returns the round trip that an ACK's timestamp shows (RFC 7323 section 4.1), or zero.
//
// If the first ACK of some data is lost, the one that the retransmission draws still echoes the
// original. That sample would count the timeout as round trip, and each such timeout would lengthen
// the next.
func echoedRTT(a *flight.Ack, d *delivery) time.Duration {
	if d.advanced == 0 || d.bytes == 0 || a.Echo.Start == 0 {
		return 0
	}
	r := max(a.Now-a.Echo.Start, 1)
	switch {
	case !a.Echo.Before(d.resentAt):
		return r
	case !a.DSACK.Empty(): // the retransmission drew this ACK; the first was lost, or being delayed
		return min(r, a.Now-d.resentAt+longestAckDelay)
	default: // it may be for either copy, so Karn's rule holds
		return 0
	}
}
