package congestion

import (
	"math"
	"time"
)

// bbrAckPhase says what the arriving acknowledgments tell of a probe.
type bbrAckPhase uint8

const (
	acksInit bbrAckPhase = iota
	acksRefilling
	acksProbeStarting
	acksProbeFeedback
	acksProbeStopping
)

// bbrCycle is the state of ProbeBW (section 2.14).
type bbrCycle struct {
	cycleStamp         time.Duration
	bwProbeWait        time.Duration
	roundsSinceProbeUp int64

	bwProbeUpAcked     float64
	probeUpAckedPerInc float64
	bwProbeUpRounds    int

	ackPhase               bbrAckPhase
	isBWProbeSample        bool
	prevProbeTooHigh       bool
	prevProbePrecautionary bool
}

// isTimeToProbeBW is section 5.3.3.8.3.
func (b *bbr) isTimeToProbeBW() bool {
	renoRounds := b.targetInflight() / b.c.smss // Reno gains one segment a round
	return b.c.now-b.cycleStamp > b.bwProbeWait || float64(b.roundsSinceProbeUp) >= min(renoRounds, 63)
}

func (b *bbr) pickProbeWait() {
	b.roundsSinceProbeUp = int64(b.random.Uint64() % 2)
	b.bwProbeWait = 2*time.Second + time.Duration(b.random.Uint64()%uint64(time.Second))
}

func (b *bbr) targetInflight() float64 {
	return min(b.bdp(), b.c.cwnd)
}

// startProbeBWDown and the rest of this file are section 5.3.3.9.
func (b *bbr) startProbeBWDown() {
	b.resetCongestionSignals()
	b.probeUpAckedPerInc = infinity
	b.pickProbeWait()
	b.cycleStamp = b.c.now
	b.ackPhase = acksProbeStopping
	b.startRound()
	b.state = bbrProbeBWDown
}

func (b *bbr) startProbeBWRefill() {
	b.resetShortTermModel()
	b.bwProbeUpRounds = 0
	b.bwProbeUpAcked = 0
	b.prevProbePrecautionary = false
	b.ackPhase = acksRefilling
	b.startRound()
	b.state = bbrProbeBWRefill
}

func (b *bbr) startProbeBWUp() {
	b.ackPhase = acksProbeStarting
	b.startRound()
	b.resetFullBW(b.rs.deliveryRate)
	b.state = bbrProbeBWUp
	b.raiseInflightLongtermSlope()
}

func (b *bbr) updateProbeBWCyclePhase() {
	if !b.fullBWReached || b.adaptLongTermModel() {
		return
	}
	switch b.state {
	case bbrProbeBWDown, bbrProbeBWCruise:
		if b.isTimeToProbeBW() {
			b.startProbeBWRefill()
		} else if b.state == bbrProbeBWDown && b.isTimeToCruise() {
			b.state = bbrProbeBWCruise
		}
	case bbrProbeBWRefill:
		if b.roundStart {
			b.isBWProbeSample = true
			b.startProbeBWUp()
		}
	case bbrProbeBWUp:
		if b.isTimeToGoDown() {
			b.prevProbeTooHigh = false
			b.startProbeBWDown()
		}
	}
}

func (b *bbr) isInAProbeBWState() bool {
	return b.state >= bbrProbeBWDown && b.state <= bbrProbeBWUp
}

func (b *bbr) isProbingBW() bool {
	return b.state == bbrStartup || b.state == bbrProbeBWRefill || b.state == bbrProbeBWUp
}

func (b *bbr) isTimeToCruise() bool {
	return b.c.inflight <= min(b.inflightWithHeadroom(), b.inflight(b.maxBW, 1))
}

func (b *bbr) isTimeToGoDown() bool {
	// The bound caps the window, so the flight can have reached it only before this acknowledgment,
	// and only to within a segment.
	priorInflight := b.c.inflight + b.rs.newlyAcked + b.rs.newlyLost
	if b.prevProbeTooHigh && priorInflight+b.c.smss > b.inflightLongterm {
		b.prevProbePrecautionary = true
		return true
	}
	if b.isLimitedByInflightLongterm() {
		b.resetFullBW(b.rs.deliveryRate)
	}
	return b.fullBWNow
}

func (b *bbr) isLimitedByInflightLongterm() bool {
	return b.c.isCwndLimited && b.c.cwnd >= b.inflightLongterm
}

func (b *bbr) inflightWithHeadroom() float64 {
	if b.inflightLongterm == infinity {
		return infinity
	}
	headroom := max(b.c.smss, bbrHeadroom*b.inflightLongterm)
	return max(b.inflightLongterm-headroom, b.c.minPipeCwnd())
}

func (b *bbr) raiseInflightLongtermSlope() {
	growthThisRound := float64(int64(1) << b.bwProbeUpRounds)
	b.bwProbeUpRounds = min(b.bwProbeUpRounds+1, 30)
	b.probeUpAckedPerInc = max(b.c.cwnd/growthThisRound, b.c.smss)
}

func (b *bbr) probeInflightLongtermUpward() {
	if !b.isLimitedByInflightLongterm() {
		return
	}
	b.bwProbeUpAcked += b.rs.newlyAcked
	if b.bwProbeUpAcked >= b.probeUpAckedPerInc {
		delta := math.Floor(b.bwProbeUpAcked / b.probeUpAckedPerInc)
		b.bwProbeUpAcked -= float64(delta * b.probeUpAckedPerInc)
		b.inflightLongterm += float64(delta * b.c.smss)
	}
	if b.roundStart {
		b.raiseInflightLongtermSlope()
	}
}

// adaptLongTermModel reports whether it changed the state.
func (b *bbr) adaptLongTermModel() bool {
	if b.ackPhase == acksProbeStarting && b.roundStart {
		b.ackPhase = acksProbeFeedback
	}
	if b.ackPhase == acksProbeStopping && b.roundStart {
		b.isBWProbeSample = false
		b.ackPhase = acksInit
		if b.isInAProbeBWState() && !b.rs.isAppLimited {
			b.cycleCount++ // AdvanceMaxBwFilter
		}
		if b.isInAProbeBWState() && b.prevProbePrecautionary && !b.prevProbeTooHigh {
			b.startProbeBWRefill()
			return true
		}
	}
	if !b.isInflightTooHigh(&b.rs) && b.inflightLongterm != infinity {
		b.inflightLongterm = max(b.inflightLongterm, b.rs.txInFlight)
		if b.state == bbrProbeBWUp {
			b.probeInflightLongtermUpward()
		}
	}
	return false
}
