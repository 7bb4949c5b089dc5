package congestion

import (
	"slices"
	"testing"
	"time"
)

func TestBBRv1Cycle(t *testing.T) {
	b := &bbr1{}
	var states []bbr1State
	gains := map[float64]bool{}
	path := bottleneck{rate: 20 * mbit, rtt: 50 * ms, buffer: 8, observe: func(f *flow) {
		states = slices.Compact(append(states, b.state))
		if b.state == bbr1ProbeBW {
			gains[b.pacingGain()] = true
		}
		if f.w.Probing {
			near(t, "cwnd in ProbeRTT", float64(f.w.Cwnd), 4*mss, 0)
		}
		if f.path.now > 2*time.Second {
			f.path.rtt = 51 * ms // so that RTprop expires
		}
	}}
	f := path.run(15*time.Second, b)[0]
	if want := []bbr1State{bbr1Startup, bbr1Drain, bbr1ProbeBW, bbr1ProbeRTT, bbr1ProbeBW}; !slices.Equal(states, want) {
		t.Errorf("states = %v, want %v", states, want)
	}
	if len(gains) != 3 {
		t.Errorf("gains in ProbeBW = %v, want 5/4, 3/4 and 1", gains)
	}
	near(t, "BtlBw", b.btlBw/mbit, 20, 0.2)
	near(t, "RTprop", b.rtProp.Seconds(), 0.051, 0.001)
	near(t, "share", f.share(), 0.96, 0.02)
	near(t, "drops", float64(path.overflows), 0, 0)
}

func TestBBRv1TakesRandomLossForNeitherCongestionNorAPolicer(t *testing.T) {
	b := &bbr1{}
	var policed bool
	path := bottleneck{rate: 50 * mbit, rtt: 50 * ms, buffer: 1, loss: 0.08, observe: func(*flow) {
		policed = policed || b.policer.rate > 0
	}}
	v1 := path.run(10*time.Second, b)[0].share()
	path = bottleneck{rate: path.rate, rtt: path.rtt, buffer: path.buffer, loss: path.loss}
	if v3 := path.run(10*time.Second, NewBBR())[0].share(); v1 < 3*v3 || policed {
		t.Errorf("share %.2f against version 3's %.2f; policed: %v", v1, v3, policed)
	}
}

func TestBBRv1FindsAPolicer(t *testing.T) {
	b := &bbr1{}
	var found float64
	var released bool
	path := bottleneck{rate: 10 * mbit, rtt: 60 * ms, buffer: 2, police: true, observe: func(*flow) {
		found = max(found, b.policer.rate)
		released = released || found > 0 && b.policer.rate == 0
	}}
	f := path.run(20*time.Second, b)[0]
	near(t, "the policer's rate", found/mbit, 10, 0.5)
	if lost := float64(f.lost) / float64(f.nxt); lost > 0.15 || f.share() < 0.9 || !released {
		t.Errorf("lost %.2f for a share of %.2f; probed again: %v", lost, f.share(), released)
	}
}

func TestPolicerIsDroppedWhenLossGoesOn(t *testing.T) {
	var p policer
	c := bbrConn{now: 1}
	interval := func(delivered int64) {
		for range policerMinRounds {
			c.now, c.delivered = c.now+time.Second, c.delivered+delivered
			p.onLoss(&c, float64(delivered/4))
			p.onAck(&c, &bbrSample{newlyLost: 1}, true)
		}
	}
	p.onLoss(&c, mss)
	for _, step := range []struct{ delivered, want int64 }{{2000, 0}, {1000, 0}, {1100, 1050}, {800, 0}} {
		interval(step.delivered)
		near(t, "rate", p.rate, float64(step.want), 0)
	}
}

func TestBBRv1ConservesPacketsForOneRound(t *testing.T) {
	s := newScript(NewBBRv1(), 40)
	s.event(Event{Kind: Recovery, InFlight: 30 * mss, Delivered: 100 * mss})
	ack := Ack{Now: s.now, Acked: 2 * mss, InFlight: 30 * mss, Delivered: 102 * mss, Sample: Sample{Delivered: mss}}
	s.c.OnAck(&s.w, ack)
	s.c.OnAck(&s.w, ack)
	near(t, "cwnd in the first round", s.segments(), 32, 0)
	ack.Sample.PriorDelivered = 100 * mss
	s.c.OnAck(&s.w, ack)
	near(t, "cwnd in the second", s.segments(), 34, 0)
	s.event(Event{Kind: Recovered})
	near(t, "cwnd afterwards", s.segments(), 40, 0)
}

func TestACKAggregation(t *testing.T) {
	var a ackAggregation
	c := bbrConn{cwnd: 100 * mss}
	for round := range int64(5) { // 20 segments at once, each 20 ms
		c.now += 20 * ms
		for range 20 {
			a.measure(&c, 1000*mss, mss, round, bbrExtraAckedFilterLen)
		}
	}
	near(t, "extra_acked", a.extraAcked/mss, 20, 0.01)
}
