package congestion

func (b *bbr) setPacingRateWithGain(gain float64) {
	b.c.setPacingRate(gain, b.bw, b.fullBWReached)
}

// bdpMultiple is section 5.6.4.2.
func (b *bbr) bdpMultiple(bw, gain float64) float64 {
	if b.minRTT == infiniteDelay {
		return b.c.initialCwnd
	}
	return gain * bw * b.minRTT.Seconds()
}

func (b *bbr) bdp() float64 {
	return b.bdpMultiple(b.bw, 1)
}

func (b *bbr) quantizationBudget(inflightCap float64) float64 {
	offloadBudget := 3 * b.c.sendQuantum() // section 5.5.8.1
	inflightCap = max(inflightCap, offloadBudget, b.c.minPipeCwnd())
	if b.state == bbrProbeBWUp {
		inflightCap += 2 * b.c.smss
	}
	return inflightCap
}

func (b *bbr) inflight(bw, gain float64) float64 {
	return b.quantizationBudget(b.bdpMultiple(bw, gain))
}

// saveCwnd is section 5.6.4.4.
func (b *bbr) saveCwnd() {
	if !b.inLossRecovery && b.state != bbrProbeRTT {
		b.priorCwnd = b.c.cwnd
	} else {
		b.priorCwnd = max(b.priorCwnd, b.c.cwnd)
	}
}

func (b *bbr) restoreCwnd() {
	b.c.cwnd = max(b.c.cwnd, b.priorCwnd)
}

// probeRTTCwnd is section 5.6.4.5.
func (b *bbr) probeRTTCwnd() float64 {
	return max(b.bdpMultiple(b.bw, bbrProbeRTTCwndGain), b.c.minPipeCwnd())
}

// setCwnd is section 5.6.4.6.
func (b *bbr) setCwnd() {
	maxInflight := b.quantizationBudget(b.bdpMultiple(b.bw, bbrGains[b.state].cwnd) + b.extraAcked)
	if b.fullBWReached {
		b.c.cwnd = min(b.c.cwnd+b.rs.newlyAcked, maxInflight)
	} else if b.c.cwnd < maxInflight || float64(b.c.delivered) < b.c.initialCwnd {
		b.c.cwnd += b.rs.newlyAcked
	}
	b.c.cwnd = max(b.c.cwnd, b.c.minPipeCwnd())
	if b.state == bbrProbeRTT {
		b.c.cwnd = min(b.c.cwnd, b.probeRTTCwnd())
	}
	b.boundCwndForModel()
}

// boundCwndForModel is section 5.6.4.7.
func (b *bbr) boundCwndForModel() {
	limit := infinity
	switch b.state {
	case bbrProbeBWDown, bbrProbeBWRefill, bbrProbeBWUp:
		limit = b.inflightLongterm
	case bbrProbeBWCruise, bbrProbeRTT:
		limit = b.inflightWithHeadroom()
	}
	limit = max(min(limit, b.inflightShortterm), b.c.minPipeCwnd())
	b.c.cwnd = min(b.c.cwnd, limit)
}
