package recovery

import "time"

const (
	// rrthresh is RFC 7765's: fewer segments than this cannot draw the duplicates of a fast retransmit.
	rrthresh = 4
	// sameBurst is how close together two segments must be sent to reach the peer together.
	sameBurst = time.Millisecond
)

// A tail is what an ACK shows of the last few segments that the application wrote, whose loss only
// a timer can find. It is zero for any other flight.
type tail struct {
	// waited is how long they have already been on their way, which the timers count: RFC 7765
	// section 4. Otherwise each would run a round trip longer than for a flight that drew no ACK.
	waited time.Duration
	// prompt reports that the peer is not holding their ACK back. It has just acknowledged a single
	// segment that they followed at once: either it acknowledges each, or it gave up waiting for them.
	prompt bool
}

func (s *sender) tail(d *delivery, canSendNew bool) tail {
	if canSendNew || s.state != Open || s.board.outstandingSegments() >= rrthresh {
		return tail{}
	}
	return tail{
		// Time in a queue does not count, as the tail may still be in it.
		waited: min(s.now-s.lastSent, s.rtt.minRTT),
		prompt: d.advanced == s.window.MSS && d.rtt > 0 && s.lastSent-d.newest.Value.sentAt < sameBurst,
	}
}
