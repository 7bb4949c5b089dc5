package congestion

import (
	"slices"
	"testing"
	"time"
)

// bbrIn returns a lone flow stopped as it first enters state.
func bbrIn(t *testing.T, state bbrState) (*bbr, *script) {
	t.Helper()
	var live, frozen bbr
	s := &script{c: &frozen}
	path := bottleneck{rate: 20 * mbit, rtt: 50 * ms, buffer: 8, observe: func(f *flow) {
		if live.state == state && s.now == 0 {
			frozen, s.w, s.now = live, f.w, f.path.now
		}
	}}
	path.run(6*time.Second, &live)
	if s.now == 0 {
		t.Fatalf("state %d was never reached", state)
	}
	return &frozen, s
}

func TestBBRCycle(t *testing.T) {
	b := &bbr{}
	var states []bbrState
	var probing, queueing, acks time.Duration
	path := bottleneck{rate: 20 * mbit, rtt: 50 * ms, buffer: 8, observe: func(f *flow) {
		states = slices.Compact(append(states, b.state))
		if b.state == bbrProbeBWCruise {
			queueing, acks = queueing+f.rtt-f.path.rtt, acks+1
		}
		if f.w.Probing {
			probing++
			near(t, "cwnd in ProbeRTT, in BDPs", float64(f.w.Cwnd)/(20*mbit*0.05), 0.5, 0.02)
		}
	}}
	f := path.run(30*time.Second, b)[0]

	want := []bbrState{
		bbrStartup, bbrDrain, bbrProbeBWCruise, bbrProbeBWRefill, bbrProbeBWUp, bbrProbeBWDown,
		bbrProbeBWCruise, bbrProbeRTT, bbrProbeBWCruise,
	}
	if !slices.Equal(states[:len(want)], want) || probing == 0 {
		t.Errorf("states = %v, want %v first", states, want)
	}
	near(t, "max_bw", b.maxBW/mbit, 20, 0.2)
	near(t, "min_rtt", b.minRTT.Seconds(), 0.05, 0.001)
	near(t, "share", f.share(), 0.97, 0.02)
	near(t, "queueing delay in CRUISE", (queueing / acks).Seconds(), 0, 0.003)
	near(t, "drops", float64(path.overflows), 0, 0)
}

func TestBBRFollowsTheRate(t *testing.T) {
	for _, rate := range []float64{5, 40} {
		b := &bbr{}
		path := bottleneck{rate: 20 * mbit, rtt: 50 * ms, buffer: 2, observe: func(f *flow) {
			if f.path.now > 4*time.Second {
				f.path.rate = rate * mbit
			}
		}}
		path.run(20*time.Second, b)
		near(t, "max_bw", b.maxBW/mbit, rate, 0.02*rate)
	}
}

func TestBBRUnderRandomLoss(t *testing.T) {
	for _, path := range []bottleneck{
		{rate: 50 * mbit, rtt: 50 * ms}, {rate: 20 * mbit, rtt: 20 * ms}, {rate: 50 * mbit, rtt: 10 * ms},
	} {
		path.buffer, path.loss = 1, 0.01
		if share := path.run(30*time.Second, NewBBR())[0].share(); share < 0.65 || path.drops == 0 {
			t.Errorf("%v Mbit/s, %v: share %.2f with %d drops", path.rate/mbit, path.rtt, share, path.drops)
		}
	}
}

func TestBBRRepeatsExactly(t *testing.T) {
	run := func(seed uint64) int64 {
		path := bottleneck{rate: 20 * mbit, rtt: 50 * ms, buffer: 1, loss: 0.01, seed: seed}
		return path.run(10*time.Second, NewBBR())[0].delivered
	}
	if first, again, other := run(1), run(1), run(2); first != again || first == other {
		t.Errorf("delivered %d, then %d, and %d with another seed", first, again, other)
	}
}

func TestBBRLeavesStartupOnLoss(t *testing.T) {
	b := &bbr{}
	path := bottleneck{rate: 20 * mbit, rtt: 50 * ms, buffer: 0.2}
	var exit bbr
	path.observe = func(*flow) {
		if b.fullBWReached && !exit.fullBWReached {
			exit = *b
		}
	}
	path.run(time.Second, b)
	if exit.undoState != bbrStartup || exit.fullBWNow {
		t.Fatalf("Startup did not end by loss, with %d drops", path.overflows)
	}
	near(t, "inflight_longterm, in BDPs", exit.inflightLongterm/(20*mbit*0.05), 1.2, 0.1)
}

func TestBBRLeavesStartupOnOneLossWithoutSACK(t *testing.T) {
	for _, noSACK := range []bool{false, true} {
		b, s := bbrIn(t, bbrStartup)
		s.w.NoSACK = noSACK
		s.event(Event{Kind: Lost, Size: mss})
		s.event(Event{Kind: Recovery})
		b.OnAck(&s.w, Ack{Now: s.now, Acked: mss, Reducing: true})
		if b.fullBWReached != noSACK {
			t.Errorf("NoSACK %v: left Startup = %v", noSACK, b.fullBWReached)
		}
		s.event(Event{Kind: Undo})
		if b.state != bbrStartup || b.fullBWReached || b.inflightLongterm != infinity {
			t.Errorf("after undo: state %d, inflight_longterm %v", b.state, b.inflightLongterm)
		}
	}
}

func TestBBRLossEndsProbeAndUndoResumesIt(t *testing.T) {
	b, s := bbrIn(t, bbrProbeBWUp)
	s.event(Event{Kind: Lost, Size: 2 * mss, Sample: Sample{Lost: 2 * mss, TxInFlight: 108 * mss}})
	if b.state != bbrProbeBWUp {
		t.Fatal("loss below the threshold ended the probe")
	}
	s.event(Event{Kind: Lost, Size: 10 * mss, Sample: Sample{Lost: 12 * mss, TxInFlight: 159 * mss}})
	s.event(Event{Kind: Recovery})
	// One more lost segment makes 3 of 150, which is the threshold.
	near(t, "inflight_longterm", b.inflightLongterm, 150*mss, 1)
	if b.state != bbrProbeBWDown {
		t.Errorf("state = %d, want DOWN", b.state)
	}
	s.event(Event{Kind: Undo})
	if b.state != bbrProbeBWRefill || b.inflightLongterm != infinity {
		t.Errorf("after undo: state %d, inflight_longterm %v", b.state, b.inflightLongterm)
	}
}

func TestBBRMarkEndsProbeForGood(t *testing.T) {
	b, s := bbrIn(t, bbrProbeBWUp)
	s.event(Event{Kind: ECN, InFlight: 100 * mss})
	s.event(Event{Kind: Undo})
	if b.state != bbrProbeBWDown || b.inflightLongterm != 100*mss {
		t.Errorf("state %d, inflight_longterm %v", b.state, b.inflightLongterm)
	}
}

func TestBBRRestoresCwndAfterTimeouts(t *testing.T) {
	_, s := bbrIn(t, bbrProbeBWCruise)
	want := s.segments()
	s.congest(Timeout)
	s.congest(Timeout)
	s.event(Event{Kind: Recovered})
	near(t, "cwnd", s.segments(), want, 0)
}

func TestBBRRestartFromIdle(t *testing.T) {
	b, s := bbrIn(t, bbrProbeBWUp)
	s.now += time.Minute
	s.event(Event{Kind: Resume, AppLimited: true})
	near(t, "pacing rate", float64(s.w.PacingRate), 0.99*b.bw, 1)
	b.OnAck(&s.w, Ack{Now: s.now + 50*ms, Acked: mss, RTT: 50 * ms, Sample: Sample{Delivered: mss}})
	if s.w.Probing {
		t.Error("entered ProbeRTT although the idle time drained the queue")
	}
}

func TestBBRStart(t *testing.T) {
	for srtt, want := range map[time.Duration]float64{0: 27700 * mss, 100 * ms: 277 * mss} {
		w := initialWindow()
		NewBBR().OnEvent(&w, Event{Kind: Start, Now: 1, SRTT: srtt})
		near(t, "pacing rate", float64(w.PacingRate), want, 1)
		if !w.OwnRecovery {
			t.Error("OwnRecovery is not set")
		}
	}
}

func TestBBRAllowsForChanceInASmallFlight(t *testing.T) {
	b, _ := bbrIn(t, bbrProbeBWUp)
	for _, c := range []struct {
		lost, flight float64
		want         bool
	}{{1, 10, true}, {3, 100, false}, {4, 100, true}, {24, 1000, false}, {25, 1000, true}} {
		if got := b.isInflightTooHigh(&bbrSample{lost: c.lost * mss, txInFlight: c.flight * mss}); got != c.want {
			t.Errorf("%v lost of %v: too high = %v", c.lost, c.flight, got)
		}
	}
}

func TestBBRLowerBoundsFallOnlyForLossAboveTheThreshold(t *testing.T) {
	for latest, want := range map[float64]float64{1100: 1100, 990: 1000, 882: 900, 100: 700} {
		b := &bbr{}
		b.bwShortterm, b.inflightShortterm, b.bwLatest, b.inflightLatest = 1000, 1000, latest, latest
		b.adaptLowerBounds()
		near(t, "bw_shortterm", b.bwShortterm, want, 0.01)
		near(t, "inflight_shortterm", b.inflightShortterm, want, 0.01)
	}
}
