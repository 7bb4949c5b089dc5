package congestion

import (
	"math"
	"time"
)

// The constants of RFC 9438 section 4.1.1.
const (
	cubicC          = 0.4 // segments a second cubed
	cubicBetaTenths = 7   // an integer, so that a window of 10 segments falls to exactly 7
	cubicBeta       = cubicBetaTenths / 10.0
	cubicAlpha      = 3 * (1 - cubicBeta) / (1 + cubicBeta)
)

// NewCUBIC returns CUBIC (RFC 9438) with HyStart++ (RFC 9406). It is the default.
func NewCUBIC() Controller {
	return &cubic{hystart: newHystart()}
}

type cubic struct {
	cubicCurve
	undo    cubicCurve // section 4.9.2
	hystart hystart

	// The curve's clock stands still while the window is not used (section 4.2).
	clock    time.Duration
	lastTick time.Duration

	carry float32
}

// cubicCurve holds the variables of section 4.1.2, with windows in bytes.
type cubicCurve struct {
	tEpoch    time.Duration // on cubic.clock
	wEst      float64       // zero until a congestion avoidance stage begins
	k         float64       // seconds
	wMax      int32         // zero if undefined
	cwndPrior int32
}

func (c *cubic) OnAck(w *Window, ack Ack) {
	if ack.CwndLimited {
		c.clock += ack.Now - c.lastTick
	}
	c.lastTick = ack.Now
	if !ack.mayGrow() {
		return
	}

	acked := ack.Acked
	if w.Cwnd < w.Ssthresh { // section 4.10
		c.wEst = 0
		if w.Ssthresh == Unbounded {
			c.hystart.onAck(w, &ack)
			return
		}
		if acked = w.slowStart(acked); acked == 0 {
			return
		}
	}
	// W_est leads the window only if the sender has cut it, as it does after an idle time.
	if c.wEst == 0 || c.wEst > float64(w.Cwnd)+float64(w.MSS) {
		c.startEpoch(w)
	}
	c.avoidCongestion(w, acked, ack.SRTT)
}

// startEpoch begins a congestion avoidance stage.
func (c *cubic) startEpoch(w *Window) {
	if c.cwndPrior == 0 { // section 4.10: slow start ended without loss
		c.cwndPrior = int32(w.Cwnd)
	}
	if c.wMax == 0 { // sections 4.8 and 4.10: K is 0
		c.wMax = int32(w.Cwnd)
	}
	c.tEpoch = c.clock
	c.wEst = float64(w.Cwnd)
	// Figure 2. The last bit of a cube root depends on the processor, and is rounded away.
	c.k = float64(float32(math.Cbrt(float64(int(c.wMax)-w.Cwnd) / float64(w.MSS) / cubicC)))
}

// wCubic is figure 1.
func (c *cubicCurve) wCubic(t time.Duration, mss float64) float64 {
	d := t.Seconds() - c.k
	return float64(cubicC*d*d*d*mss) + float64(c.wMax)
}

func (c *cubic) avoidCongestion(w *Window, acked int, rtt time.Duration) {
	cwnd, mss := float64(w.Cwnd), float64(w.MSS)
	// The share of a round trip's growth that this acknowledgment earns: segments_acked / cwnd.
	share := min(float64(acked)/cwnd, 1)

	alpha := cubicAlpha
	if c.wEst >= float64(c.cwndPrior) {
		alpha = 1
	}
	c.wEst += float64(alpha * share * mss) // figure 4

	if t := c.clock - c.tEpoch; c.wCubic(t, mss) >= c.wEst { // sections 4.4 and 4.5
		target := min(max(c.wCubic(t+rtt, mss), cwnd), 1.5*cwnd)
		w.growFraction(float64((target-cwnd)*share), &c.carry)
	}
	w.Cwnd = max(w.Cwnd, int(min(c.wEst, maxCwnd))) // section 4.3
}

func (c *cubic) OnEvent(w *Window, e Event) {
	switch e.Kind {
	case Start, Resume:
		c.lastTick = e.Now
	case Recovery:
		c.reduce(w)
	case ECN:
		c.reduce(w)
		// Figure 5: marks, unlike losses, take the window below two segments.
		if cwnd := cubicDecrease(w.Cwnd); cwnd < int64(w.Ssthresh) {
			w.Cwnd = max(int(cwnd), w.MSS)
		}
	case Timeout: // section 4.8
		if !e.Repeated {
			c.reduce(w)
		}
		c.wMax, c.wEst = 0, 0
	case Undo: // section 4.9.2
		// The sender has put the window back, so it is above cwnd_prior only if it grew past it.
		if w.Cwnd <= int(c.cwndPrior) {
			c.cubicCurve = c.undo
		}
	}
}

// reduce is sections 4.6 and 4.7. It may start from cwnd, not flight_size, because a window that is
// not used does not grow.
func (c *cubic) reduce(w *Window) {
	c.undo = c.cubicCurve
	if cwnd := int32(w.Cwnd); cwnd < c.wMax {
		c.wMax = int32(math.Round(float64(cwnd) * (1 + cubicBeta) / 2))
	} else {
		c.wMax = cwnd
	}
	c.cwndPrior = int32(w.Cwnd)
	c.wEst = 0
	w.setSsthresh(cubicDecrease(w.Cwnd))
}

func cubicDecrease(cwnd int) int64 {
	return int64(cwnd) * cubicBetaTenths / 10
}
