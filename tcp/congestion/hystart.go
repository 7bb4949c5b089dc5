package congestion

import (
	"math"
	"time"
)

// microseconds holds a round-trip time in half the room of a Duration.
type microseconds uint32

// The constants of RFC 9406 section 4.3.
const (
	minRTTThresh     microseconds = 4000
	maxRTTThresh     microseconds = 16000
	minRTTDivisor                 = 8
	nRTTSample                    = 8
	cssGrowthDivisor              = 4
	cssRounds                     = 5

	infiniteRTT microseconds = math.MaxUint32
)

// hystart is HyStart++ (RFC 9406 section 4.2). When the round-trip time rises it slows the first
// slow start to Conservative Slow Start (CSS), and ends it if the rise lasts. An ackTrain may end
// it sooner.
type hystart struct {
	train              *ackTrain // nil until there can be one, which keeps an idle connection small
	windowEnd          int64
	lastRoundMinRTT    microseconds
	currentRoundMinRTT microseconds
	cssBaselineMinRTT  microseconds
	rttSampleCount     uint8 // stops at nRTTSample
	cssRound           uint8 // counted from 1; 0 outside CSS
}

func newHystart() hystart {
	return hystart{lastRoundMinRTT: infiniteRTT, currentRoundMinRTT: infiniteRTT}
}

// onAck opens the window, or ends slow start by setting Ssthresh.
func (h *hystart) onAck(w *Window, ack *Ack) {
	// The data at windowEnd is the first that was sent in this round.
	if ack.Una > h.windowEnd {
		if h.cssRound == cssRounds {
			h.finish(w)
			return
		}
		h.startRound(ack.Nxt)
	}

	if h.train == nil && w.Cwnd/w.MSS >= minTrainWindow && ack.MinRTT > 0 {
		h.train = &ackTrain{}
	}
	if h.train != nil && h.train.pathFull(w.Cwnd, ack) {
		h.finish(w)
		return
	}

	n := w.slowStartIncrease(ack.Acked)
	if h.cssRound > 0 {
		n /= cssGrowthDivisor
	}
	w.grow(n)

	if ack.RTT > 0 {
		h.sample(microseconds(min(ack.RTT, time.Hour).Microseconds()))
	}
}

func (h *hystart) finish(w *Window) {
	*h = newHystart()
	w.Ssthresh = w.Cwnd
}

func (h *hystart) startRound(sndNxt int64) {
	h.windowEnd = sndNxt
	h.lastRoundMinRTT = h.currentRoundMinRTT
	h.currentRoundMinRTT = infiniteRTT
	h.rttSampleCount = 0
	if h.cssRound > 0 {
		h.cssRound++
	}
}

// sample moves between slow start and CSS.
func (h *hystart) sample(currRTT microseconds) {
	h.currentRoundMinRTT = min(h.currentRoundMinRTT, currRTT)
	h.rttSampleCount = min(h.rttSampleCount+1, nRTTSample)
	switch {
	case h.rttSampleCount < nRTTSample:
	case h.cssRound > 0:
		if h.currentRoundMinRTT < h.cssBaselineMinRTT {
			h.cssRound = 0 // the rise was jitter
		}
	case h.lastRoundMinRTT != infiniteRTT:
		rttThresh := max(minRTTThresh, min(h.lastRoundMinRTT/minRTTDivisor, maxRTTThresh))
		if h.currentRoundMinRTT >= h.lastRoundMinRTT+rttThresh {
			h.cssBaselineMinRTT = h.currentRoundMinRTT
			h.cssRound = 1
		}
	}
}
