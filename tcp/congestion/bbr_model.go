package congestion

import (
	"math"
	"time"
)

// bbrModel is the model of the path (sections 2.9 to 2.12), and the count of round trips by which
// it ages.
type bbrModel struct {
	roundCount         int64
	nextRoundDelivered int64
	roundStart         bool

	bw          float64
	maxBW       float64
	bwShortterm float64
	maxBWFilter maxFilter
	cycleCount  int64

	minRTT            time.Duration
	inflightLongterm  float64
	inflightShortterm float64

	ackAggregation
}

// updateRound is section 5.5.1.
func (b *bbr) updateRound() {
	b.roundStart = b.rs.priorDelivered >= b.nextRoundDelivered
	if b.roundStart {
		b.startRound()
		b.roundCount++
		b.roundsSinceProbeUp++
	}
}

func (b *bbr) startRound() {
	b.nextRoundDelivered = b.c.delivered
}

// updateMaxBW is section 5.5.5.
func (b *bbr) updateMaxBW() {
	b.updateRound()
	if rate := b.rs.deliveryRate; rate > 0 && (rate >= b.maxBW || !b.rs.isAppLimited) {
		b.maxBW = b.maxBWFilter.update(rate, b.cycleCount, bbrMaxBwFilterLen)
	}
}

// updateACKAggregation is section 5.5.9.
func (b *bbr) updateACKAggregation() {
	filterLen := 1
	if b.fullBWReached {
		filterLen = bbrExtraAckedFilterLen
	}
	b.measure(&b.c, b.bw, b.rs.newlyAcked, b.roundCount, filterLen)
}

// setInflightLongterm keeps to whole bytes, or a window at the bound would compare as below it.
func (m *bbrModel) setInflightLongterm(n float64) {
	m.inflightLongterm = math.Ceil(n)
}

// resetShortTermModel is section 5.5.10.3.
func (m *bbrModel) resetShortTermModel() {
	m.bwShortterm, m.inflightShortterm = infinity, infinity
}

func (m *bbrModel) boundBWForModel() {
	m.bw = min(m.maxBW, m.bwShortterm)
}
