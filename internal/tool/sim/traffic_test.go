package sim

import (
	"testing"
	"time"
)

func TestWeb(t *testing.T) {
	arms := run(t, "web", func(s *Settings) { s.Connections = 200 }).Cases[0].Results
	halving, rfc3517, prr, today := arms[0], arms[1], arms[2], arms[3]
	between(t, prr, "responses", 2.8*200, 3.4*200)
	between(t, prr, "retransmits_percent", 2, 3.6)
	for _, r := range []Result{rfc3517, prr} {
		exactly(t, r, "responses", halving.get("responses"))
		less(t, "exit_cwnd_median", halving, r)
		less(t, "resent_latency_mean_ms", r, halving)
	}
	less(t, "largest_burst", prr, rfc3517)
	between(t, today, "timeouts", 0, prr.get("timeouts")/4)
}

func TestVideo(t *testing.T) {
	arms := run(t, "video", func(s *Settings) { s.Arms, s.Connections = s.Arms[:3], 2 }).Cases[0].Results
	between(t, arms[0], "slow_start_after_percent", 15, 100)
	for _, r := range arms[1:] {
		exactly(t, r, "slow_start_after_percent", 0)
	}
}

func TestEarlyRetransmit(t *testing.T) {
	arms := run(t, "early-retransmit", func(s *Settings) { s.Arms, s.Connections = s.Arms[:4], 150 }).Cases[0].Results
	none, immediate, delayed := arms[0], arms[1], arms[3]
	exactly(t, none, "lost_early_retransmit", 0)
	for _, r := range arms[1:] {
		less(t, "timeouts_disorder", r, none)
		less(t, "latency_mean_ms", r, none)
	}
	less(t, "undos", none, immediate)
	less(t, "early_needless_percent", delayed, immediate)
}

func TestSawtooth(t *testing.T) {
	arms := run(t, "sawtooth", func(s *Settings) {
		s.Arms, s.Rate, s.Duration = []string{"tahoe", "cubic", "bbr"}, 2*mbit, 24*time.Second
		s.RTT, s.Queue = 100*ms, 25*kB
	}).Cases[0].Results
	tahoe, cubic, bbr := arms[0], arms[1], arms[2]
	const payloadRate = 2.0 * 1448 / 1500
	for _, r := range []Result{cubic, bbr} {
		between(t, r, "late_goodput_mbps", 0.9*payloadRate, 1.01*payloadRate)
		exactly(t, r, "needless_retransmits", 0)
		exactly(t, r, "timeouts", 0)
	}
	less(t, "late_goodput_mbps", tahoe, cubic)
	between(t, cubic, "share_percent", 40, 60)
	less(t, "share_percent", tahoe, cubic)
}

func TestMarksTakeThePlaceOfDrops(t *testing.T) {
	arms := run(t, "sawtooth", func(s *Settings) {
		s.Arms, s.Rival, s.Mark, s.Duration = []string{"cubic", "ecn"}, noRival, 15*kB, 3*time.Second
	}).Cases[0].Results
	exactly(t, arms[0], "marked", 0)
	less(t, "ecn_reductions", arms[0], arms[1])
	less(t, "retransmits", arms[1], arms[0])
}
