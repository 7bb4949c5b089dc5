package congestion

import (
	"math"
	"time"
)

const (
	// An interval is long enough to average over a bucket's bursts, and is given up if no loss ends it.
	policerMinRounds = 4
	policerMaxRounds = 16
	// policerLoss is the share of the data sent whose loss suggests a policer.
	policerLoss = 1.0 / 6
	// policerAgreement is how far apart two intervals' rates may be, as a share of the first.
	policerAgreement = 1.0 / 8
	// policerHoldRounds is how long a rate is kept before the path is probed again.
	policerHoldRounds = 48
)

// A policer finds the long-term rate of a token bucket. A full bucket passes a burst at the link's
// rate, so the highest delivery rate is far more than it will sustain, and most of the excess is
// lost. The sign of one is heavy loss at a steady delivery rate, twice running (Cardwell and others,
// "BBR: Congestion-Based Congestion Control", 2016).
type policer struct {
	rate      float64 // zero unless a policer has been found
	held      int     // rounds at that rate
	candidate float64 // the rate of the last interval, if it was lossy

	// background is the share that went on being lost at a lower rate, and so is no policer's doing.
	background float64

	// An interval runs from one loss to another, when the bucket is as empty at both ends.
	start     time.Duration // zero until a loss
	delivered int64         // the connection's total at the start
	lost      float64
	rounds    int
}

func (p *policer) onAck(c *bbrConn, rs *bbrSample, roundStart bool) {
	if roundStart {
		p.rounds++
		p.held++
	}
	switch {
	case p.rate > 0 && p.held >= policerHoldRounds:
		*p = policer{background: p.background}
	case rs.isAppLimited, p.rounds > policerMaxRounds: // the bucket has had time to fill
		p.start, p.candidate = 0, 0
	case p.start != 0 && rs.newlyLost > 0 && p.rounds >= policerMinRounds:
		p.judge(c)
	}
}

func (p *policer) onLoss(c *bbrConn, size float64) {
	if p.start == 0 {
		p.begin(c)
	} else {
		p.lost += size
	}
}

func (p *policer) begin(c *bbrConn) {
	p.start, p.delivered, p.lost, p.rounds = c.now, c.delivered, 0, 0
}

// judge ends the interval if it was lossy.
func (p *policer) judge(c *bbrConn) {
	delivered := float64(c.delivered - p.delivered)
	loss := p.lost / (p.lost + delivered)
	if loss < p.background+policerLoss || c.now == p.start {
		return
	}
	rate := delivered / (c.now - p.start).Seconds()
	switch {
	case p.rate > 0 && rate < (1-policerAgreement)*p.rate:
		// The loss goes on at the lower rate, so slowing down was no cure.
		p.rate, p.candidate, p.background = 0, 0, loss
	case p.rate > 0:
	case math.Abs(rate-p.candidate) <= policerAgreement*p.candidate:
		p.rate, p.held = (rate+p.candidate)/2, 0
	default:
		p.candidate = rate
	}
	p.begin(c)
}
