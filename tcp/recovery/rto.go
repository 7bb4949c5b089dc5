package recovery

import "time"

const (
	initialRTO = time.Second // RFC 6298 (2.1)
	// fallbackRTO follows a handshake that timed out and gave no sample: RFC 6298 (5.7).
	fallbackRTO = 3 * time.Second
	// minG outlasts an ACK that the peer delays by 40 ms, the shortest timer in common use.
	minG = 50 * time.Millisecond
	// minRTTWindow is how long the lowest sample counts, so that a longer route is noticed.
	minRTTWindow = 5 * time.Minute
)

// An estimator turns round-trip samples into the retransmission timeout.
type estimator struct {
	srtt, rttvar time.Duration
	rto          time.Duration // before back-off
	variedAt     time.Duration // when rttvar last changed

	minRTT, minAt time.Duration

	backoff       uint8
	fromHandshake bool // the only sample so far is the handshake's
}

// measure takes a sample from the clock, which unlike a timestamp is fine enough for minRTT.
func (e *estimator) measure(cfg *Config, now, r time.Duration) {
	if e.minRTT == 0 || r <= e.minRTT || now-e.minAt > minRTTWindow {
		e.minRTT, e.minAt = r, now
	}
	e.sample(cfg, now, r)
}

func (e *estimator) sample(cfg *Config, now, r time.Duration) {
	// A handshake can wait for things that data does not: ARP, a radio, a tunnel's own handshake.
	// Smoothing would take dozens of samples to forget that.
	if e.fromHandshake && r < e.srtt/4 {
		e.srtt = 0
	}
	e.fromHandshake = false
	if cfg.Estimator == RFC793 {
		e.rfc793(r)
	} else {
		e.rfc6298(now, r)
	}
	e.backoff = 0 // Karn's rule keeps the back-off until there is a new sample
}

func (e *estimator) rfc6298(now, r time.Duration) {
	if e.srtt == 0 { // (2.2)
		e.srtt, e.rttvar, e.variedAt = r, r/2, now
	} else { // (2.3)
		// The gains assume a sample each round trip. With one for each ACK, RTTVAR would lose its
		// history within a flight (RFC 7323 appendix G), so it may fall only once a round trip.
		if deviation := (e.srtt - r).Abs(); deviation > e.rttvar || now-e.variedAt >= e.srtt/2 {
			e.rttvar, e.variedAt = (3*e.rttvar+deviation)/4, now
		}
		e.srtt = (7*e.srtt + r) / 8
	}
	e.rto = e.srtt + max(e.granularity(), 4*e.rttvar)
}

// granularity is G. It is far above the clock's, because on a steady path RTTVAR tends to zero. The
// timeout must still outlast the round trip that it takes to see that a retransmission was lost.
func (e *estimator) granularity() time.Duration {
	return min(max(e.srtt/4, minG), 200*time.Millisecond)
}

// rfc793 is the example of its section 3.7, with ALPHA 0.85 and BETA 2.
func (e *estimator) rfc793(r time.Duration) {
	if e.srtt == 0 {
		e.srtt = r
	}
	e.srtt = (85*e.srtt + 15*r) / 100
	e.rto = 2 * e.srtt
}

// undelayed returns the timeout for an ACK that the peer sends at once: RFC 6298 (2.4) and (2.5).
func (e *estimator) undelayed(cfg *Config) time.Duration {
	return min(max(e.rto, cfg.minRTO()), cfg.maxRTO())
}

// base returns the timeout before back-off. It leaves room for a delayed ACK, of which the samples
// may have given no warning. A low MinRTO says that no peer delays for longer than that.
func (e *estimator) base(cfg *Config) time.Duration {
	if cfg.Estimator == RFC793 {
		return e.undelayed(cfg)
	}
	return min(max(e.undelayed(cfg), e.srtt+min(maxAckDelay, cfg.minRTO())), cfg.maxRTO())
}

func (e *estimator) timeout(cfg *Config) time.Duration { return e.backedOff(cfg, e.base(cfg)) }

func (e *estimator) backedOff(cfg *Config, rto time.Duration) time.Duration {
	return min(rto<<e.backoff, cfg.maxRTO())
}

// backOff is RFC 6298 (5.5).
func (e *estimator) backOff(cfg *Config) {
	if e.timeout(cfg) < cfg.maxRTO() {
		e.backoff++
	}
}

// afterSpurious is step 11 of RFC 4015: the first sample of new data after a spurious timeout
// leaves the timer no less careful than it was before.
func (e *estimator) afterSpurious(priorSRTT, priorRTTVar, r time.Duration) {
	e.srtt, e.rttvar = max(priorSRTT, r), max(priorRTTVar, r/2)
	e.rto = e.srtt + max(e.granularity(), 4*e.rttvar)
}
