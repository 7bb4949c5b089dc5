package recovery

import "time"

// minBurstSample is the fewest segments whose ACKs give a rate.
const minBurstSample = 4

// burstControl paces the first window after a pause, which no ACKs clock out: RFC 7661 section
// 4.4.2. Sent at once it overflows a short queue, however well it suits the path. The rate is that at
// which the last such window was acknowledged. That is the bottleneck's, so pacing delays nothing.
type burstControl struct {
	rate    int64 // bytes a second, or zero if unknown
	waiting bool  // for the first ACK since the pause

	// The burst being measured: where it ends, and what was delivered after its first ACK.
	end         int64
	first, last time.Duration
	bytes       int
}

func (c *burstControl) onResume() { *c = burstControl{rate: c.rate, waiting: true} }

// onStop ends the burst, as the spacing of any later data is not the bottleneck's doing.
func (c *burstControl) onStop(sndNxt int64) {
	if c.waiting && c.end == 0 {
		c.end = sndNxt
	}
}

func (c *burstControl) onAck(now time.Duration, d *delivery, b *scoreboard, smss int) {
	switch {
	case d.bytes == 0:
	case c.waiting:
		c.onStop(b.nxt)
		c.waiting, c.first = false, now
	case b.fack < c.end && d.resentAt == 0: // the last ACK is left out, as it may have been delayed
		c.last, c.bytes = now, c.bytes+d.bytes
	case c.end != 0:
		if c.bytes >= minBurstSample*smss {
			// A little more, so that a rise in the bottleneck's rate is found.
			c.rate = int64(float64(c.bytes) * 9 / 8 / max(c.last-c.first, time.Microsecond).Seconds())
		}
		c.end = 0
	}
}

// RestartRate returns the rate at which to send until the first ACK after a pause, or zero for no
// limit. There is none for an initial window.
func (s *sender) RestartRate() int64 {
	r := s.repair
	if r == nil || !r.burst.waiting || r.burst.rate == 0 || s.window.Cwnd <= s.initialBytes() {
		return 0
	}
	// A queue that overflows drops several segments. Until one has, a rate that jitter has
	// lowered could only do harm.
	if r.stats.RecoveriesCompleted == 0 || r.stats.Retransmits.Fast <= r.stats.Recoveries {
		return 0
	}
	return max(r.burst.rate, int64(float64(s.window.Cwnd)/max(s.rtt.srtt, time.Microsecond).Seconds()))
}
