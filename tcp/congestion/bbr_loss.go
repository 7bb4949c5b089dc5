package congestion

import "math"

// bbrLoss is the state for responding to congestion (section 2.10), and for taking the response
// back (section 2.15).
type bbrLoss struct {
	bwLatest           float64
	inflightLatest     float64
	lossRoundDelivered int64
	lossRoundStart     bool
	isLossInRound      bool

	// lostRanges counts this round's discontiguous losses: those with a delivery between them.
	lostRanges        int
	lastLossDelivered int64

	inLossRecovery    bool
	recoveryDelivered int64 // C.delivered when recovery began
	priorCwnd         float64

	undoSaved             bool // for the episode in progress
	undoState             bbrState
	undoBWShortterm       float64
	undoInflightShortterm float64
	undoInflightLongterm  float64
}

// isInflightTooHigh is section 5.5.10.2, with a margin of one standard deviation. In a flight of
// under a hundred segments the threshold is one or two of them, and random loss at half that rate
// would cross it in most probes.
func (b *bbr) isInflightTooHigh(rs *bbrSample) bool {
	tolerated := float64(rs.txInFlight * bbrLossThresh)
	return rs.lost > tolerated+math.Sqrt(tolerated*b.c.smss) || rs.lost > 0 && !b.c.hasSelectiveAcks
}

func (b *bbr) handleInflightTooHigh(txInFlight float64, isAppLimited bool) {
	b.prevProbeTooHigh = true
	b.isBWProbeSample = false // react once to each probe
	if !isAppLimited {
		b.setInflightLongterm(max(txInFlight, b.targetInflight()*bbrBeta))
	}
	if b.state == bbrProbeBWUp {
		b.undoState = bbrProbeBWUp
		b.startProbeBWDown()
	}
}

func (b *bbr) noteLoss() {
	if !b.isLossInRound {
		b.lossRoundDelivered = b.c.delivered
	}
	b.isLossInRound = true
}

func (b *bbr) handleLostPacket(rs bbrSample, size float64) {
	b.saveStateUponLoss()
	b.noteLoss()
	if b.lostRanges == 0 || b.c.delivered != b.lastLossDelivered {
		b.lostRanges++
		b.lastLossDelivered = b.c.delivered
	}
	if b.isBWProbeSample && b.isInflightTooHigh(&rs) {
		b.handleInflightTooHigh(rs.inflightAtLoss(size), rs.isAppLimited)
	}
}

// inflightAtLoss is the flight at which, part of the way through size lost bytes, losses crossed
// the threshold.
func (rs *bbrSample) inflightAtLoss(size float64) float64 {
	inflightPrev := rs.txInFlight - size
	lostPrev := rs.lost - size
	lostPrefix := (float64(bbrLossThresh*inflightPrev) - lostPrev) / (1 - bbrLossThresh)
	return inflightPrev + lostPrefix
}

// handleCongestionMark treats an ECN mark as loss above the threshold. Section 3.7 requires a
// response and does not say which.
func (b *bbr) handleCongestionMark() {
	if b.state == bbrStartup {
		b.handleStartupCongestion()
	} else if b.isBWProbeSample {
		b.handleInflightTooHigh(b.c.inflight, b.rs.isAppLimited)
	}
	b.noteLoss()
	b.saveModel() // a mark is never spurious, so no undo may go back beyond it
}

// updateLatestDeliverySignals is section 5.5.10.3.
func (b *bbr) updateLatestDeliverySignals() {
	b.bwLatest = max(b.bwLatest, b.rs.deliveryRate)
	b.inflightLatest = max(b.inflightLatest, b.rs.delivered)
	b.lossRoundStart = b.rs.priorDelivered >= b.lossRoundDelivered
	if b.lossRoundStart {
		b.lossRoundDelivered = b.c.delivered
	}
}

func (b *bbr) advanceLatestDeliverySignals() {
	if b.lossRoundStart {
		b.bwLatest, b.inflightLatest = b.rs.deliveryRate, b.rs.delivered
	}
}

func (l *bbrLoss) resetCongestionSignals() {
	l.isLossInRound, l.bwLatest, l.inflightLatest = false, 0, 0
}

func (b *bbr) updateCongestionSignals() {
	b.updateMaxBW()
	if !b.lossRoundStart {
		return
	}
	if b.isLossInRound && !b.isProbingBW() {
		b.adaptLowerBounds()
	}
	b.isLossInRound = false
	b.undoSaved = b.inLossRecovery // a loss that began no recovery is over too
}

// adaptLowerBounds is InitLowerBounds and LossLowerBounds.
func (b *bbr) adaptLowerBounds() {
	if b.bwShortterm == infinity {
		b.bwShortterm = b.maxBW
	}
	if b.inflightShortterm == infinity {
		b.inflightShortterm = b.c.cwnd
	}
	// The draft falls to what was delivered. But loss lowers that in its turn, so random loss below
	// the threshold would wear the bounds down round after round. They make allowance for it here.
	const delivered = 1 - bbrLossThresh
	b.bwShortterm = max(b.bwLatest, min(b.bwLatest/delivered, b.bwShortterm), bbrBeta*b.bwShortterm)
	b.inflightShortterm = max(b.inflightLatest, min(b.inflightLatest/delivered, b.inflightShortterm), bbrBeta*b.inflightShortterm)
}

// onEnterRecovery is OnEnterFastRecovery and OnEnterRTO of section 5.6.4.4.
func (b *bbr) onEnterRecovery() {
	b.saveStateUponLoss()
	b.inLossRecovery = true
	b.recoveryDelivered = b.c.delivered
}

func (b *bbr) onExitRecovery() {
	if b.inLossRecovery {
		b.restoreCwnd()
	}
	b.inLossRecovery, b.undoSaved = false, false
}

// saveStateUponLoss is section 5.5.11.1. Only an episode's first call saves the model: by a later
// one it may already have fallen.
func (b *bbr) saveStateUponLoss() {
	b.saveCwnd()
	if !b.undoSaved {
		b.saveModel()
		b.undoSaved = true
	}
}

func (b *bbr) saveModel() {
	b.undoState = bbrNone
	b.undoBWShortterm = b.bwShortterm
	b.undoInflightShortterm = b.inflightShortterm
	b.undoInflightLongterm = b.inflightLongterm
}

// handleSpuriousLossDetection is section 5.5.11.2.
func (b *bbr) handleSpuriousLossDetection() {
	b.restoreCwnd()
	b.inLossRecovery, b.undoSaved = false, false
	b.isLossInRound, b.lostRanges = false, 0
	b.resetFullBW(0)
	b.bwShortterm = max(b.bwShortterm, b.undoBWShortterm)
	b.inflightShortterm = max(b.inflightShortterm, b.undoInflightShortterm)
	b.inflightLongterm = max(b.inflightLongterm, b.undoInflightLongterm)
	switch {
	case b.undoState == b.state:
	case b.undoState == bbrStartup:
		b.fullBWReached = false
		if b.state != bbrProbeRTT {
			b.state = bbrStartup
		}
	case b.undoState == bbrProbeBWUp && b.state != bbrProbeRTT:
		b.startProbeBWRefill()
	}
	b.undoState = bbrNone
}
