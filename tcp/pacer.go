package tcp

import "time"

// pacingTick is about how finely a Go program can sleep. A burst is this much of the rate.
const pacingTick = time.Millisecond

// A pacer spaces segments so that they leave at a given rate.
type pacer struct {
	next    time.Duration // when what has been sent will have left, at that rate
	waiting bool          // data was held back, so a late timer is owed its time
}

// pacingRate returns bytes a second, or zero for no pacing.
func (m *machine) pacingRate() int64 {
	w := m.rec.Window()
	if w.PacingRate > 0 || !m.cfg.Pacing || m.rec.SRTT() == 0 {
		return max(w.PacingRate, 0)
	}
	// The window must not be what pacing limits, and in slow start it doubles within the round trip.
	gain := 1.25
	if w.Cwnd < w.Ssthresh {
		gain = 2
	}
	return int64(gain * float64(w.Cwnd) / m.rec.SRTT().Seconds())
}

// sendingRate is the rate that the next data is held to, or zero. A controller that models the path
// knows nothing of it before the initial window, so that goes at once, as it would without one.
func (m *machine) sendingRate() int64 {
	if w := m.rec.Window(); w.OwnRecovery && !m.cfg.Pacing && m.rec.InInitialWindow() {
		return 0
	}
	if rate := m.pacingRate(); rate > 0 {
		return rate
	}
	return m.rec.RestartRate()
}

// quantum returns the size of a burst at that rate, in whole segments.
func quantum(rate int64, mss int) int {
	return max(int(min(rate/int64(time.Second/pacingTick), maxBurst))/mss, 2) * mss
}

// mustPace reports that data has to wait, and sets the timer for it.
func (m *machine) mustPace(now time.Duration) bool {
	p := &m.pacer
	if p.next < now+pacingTick {
		return false
	}
	p.waiting, m.timers[paceTimer] = true, p.next
	return true
}

func (p *pacer) sent(now time.Duration, size int, rate int64) {
	if rate == 0 {
		return
	}
	if p.waiting {
		now -= 2 * pacingTick
	}
	// However low a controller sets the rate, a segment goes each second.
	p.next = max(p.next, now) + min(time.Duration(int64(size)*int64(time.Second)/rate), time.Second)
}

// rest notes that something other than pacing has stopped the sender, which earns no credit.
func (p *pacer) rest() { p.waiting = false }
