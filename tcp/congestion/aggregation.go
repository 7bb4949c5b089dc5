package congestion

import "time"

// ackAggregation measures how far acknowledgments run ahead of the bandwidth when a link delivers
// them in bursts. A window needs that much more to keep sending through the silence between two.
// It is section 5.5.9 of draft-ietf-ccwg-bbr-06, and serves both versions of BBR.
type ackAggregation struct {
	extraAcked              float64
	extraAckedDelivered     float64
	extraAckedIntervalStart time.Duration
	extraAckedFilter        maxFilter
}

// measure is UpdateACKAggregation. It keeps the largest excess of the last filterLen rounds.
func (a *ackAggregation) measure(c *bbrConn, bw, newlyAcked float64, round int64, filterLen int) {
	expectedDelivered := float64(bw * (c.now - a.extraAckedIntervalStart).Seconds())
	if a.extraAckedDelivered <= expectedDelivered {
		a.extraAckedDelivered = 0
		a.extraAckedIntervalStart = c.now
		expectedDelivered = 0
	}
	a.extraAckedDelivered += newlyAcked
	extra := min(a.extraAckedDelivered-expectedDelivered, c.cwnd)
	a.extraAcked = a.extraAckedFilter.update(extra, round, filterLen)
}
