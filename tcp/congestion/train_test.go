package congestion

import (
	"testing"
	"time"
)

func TestTrainEndsSlowStartBeforeTheQueueOverflows(t *testing.T) {
	for _, path := range []bottleneck{
		{rate: 5 * mbit, rtt: 200 * ms}, {rate: 20 * mbit, rtt: 60 * ms}, {rate: 80 * mbit, rtt: 60 * ms}, {rate: 200 * mbit, rtt: 25 * ms},
	} {
		path.buffer = 1
		f := path.run(15*path.rtt, NewCUBIC())[0]
		near(t, "ssthresh, in BDPs", float64(f.w.Ssthresh)/(path.rate*path.rtt.Seconds()), 1.3, 0.3)
		near(t, "drops", float64(path.overflows), 0, 0)
	}
}

func TestTrainGoesByTheRateAndTheQueue(t *testing.T) {
	const rtt = 80 * ms
	for name, c := range map[string]struct {
		segments func(round int) int // acknowledged in each bunch
		every    time.Duration
		queueing time.Duration
		want     bool
	}{
		"a steady train":   {func(int) int { return 1 }, ms, 20 * ms, true},
		"no queue":         {func(int) int { return 1 }, ms, 0, false},
		"a growing rate":   {func(round int) int { return 1 << round }, 10 * ms, 20 * ms, false},
		"bunches in slots": {func(int) int { return 40 }, 40 * ms, 20 * ms, false},
	} {
		var train ackTrain
		full := false
		for now := time.Duration(0); now < 4*rtt; now += c.every {
			ack := Ack{Now: time.Second + now, Acked: c.segments(int(now/rtt)) * mss, RTT: rtt + c.queueing, SRTT: rtt, MinRTT: rtt}
			full = train.pathFull(120*mss, &ack) || full
		}
		if full != c.want {
			t.Errorf("%s: full = %v", name, full)
		}
	}
}
