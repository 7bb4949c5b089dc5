package recovery

import (
	"testing"
	"time"

	"github.com/utcp-stack/utcp/tcp/internal/flight"
)

const ms = time.Millisecond

func TestEstimators(t *testing.T) {
	var e estimator
	cfg := &Config{}
	for i, c := range []struct{ sample, srtt, rttvar, rto time.Duration }{
		{800 * ms, 800 * ms, 400 * ms, 2400 * ms},
		{1600 * ms, 900 * ms, 500 * ms, 2900 * ms},
		{100 * ms, 800 * ms, 575 * ms, 3100 * ms},
	} {
		e.measure(cfg, time.Duration(i+1)*time.Minute, c.sample)
		if e.srtt != c.srtt || e.rttvar != c.rttvar || e.timeout(cfg) != c.rto {
			t.Errorf("RFC 6298, sample %d: %+v, want %+v", i, e, c)
		}
	}
	for range 100 {
		e.backOff(cfg)
	}
	if e.timeout(cfg) != 2*time.Minute {
		t.Errorf("backed off to %v", e.timeout(cfg))
	}

	e, cfg = estimator{}, &Config{Estimator: RFC793}
	e.measure(cfg, 1, time.Second)
	if e.measure(cfg, 2, 2*time.Second); e.timeout(cfg) != 2300*ms {
		t.Errorf("RFC 793: %v, want 2 * (0.85 + 0.15 * 2) s", e.timeout(cfg))
	}
	e = estimator{}
	if e.measure(cfg, 1, ms); e.timeout(cfg) != 200*ms {
		t.Errorf("the floor is %v", e.timeout(cfg))
	}
}

func TestTimeoutsBackOffAndKarnKeepsThat(t *testing.T) {
	f := newFlow(t, Config{NoRACK: true}, 10)
	f.write(10)
	f.want(f.expire(200*ms), 0)
	f.want(f.expire(600*ms), 0)
	f.wantWindow(Loss, 1, 5)
	f.time += rtt
	f.want(f.ack(1), 1, 2)
	f.wantCount("RTO", int64(f.Status().RTO), int64(1200*ms))
	f.Stop()
	if got, want := f.Stats().Retransmits, (RetransmitCounts{Timeout: 2, SlowStart: 2, Failed: 2}); got != want {
		t.Errorf("%+v, want %+v", got, want)
	}
}

func timedOut(t *testing.T, cfg Config) *flow {
	cfg.NoRACK = true
	f := newFlow(t, cfg, 10)
	f.write(100)
	f.want(f.expire(200*ms), 0)
	f.time += 10 * ms
	return f
}

func TestFRTO(t *testing.T) {
	for _, noSACK := range []bool{false, true} {
		f := timedOut(t, Config{NoSACK: noSACK})
		f.want(f.ack(1), 10, 11)
		f.ack(2)
		f.wantWindow(Open, 10, plenty)
		f.wantCount("retransmits", f.Stats().Retransmits.Total(), 1)
		f.wantCount("Undos.FRTO", f.Stats().Undos.FRTO, 1)
	}
	t.Run("a real loss", func(t *testing.T) {
		f := timedOut(t, Config{})
		f.want(f.ack(1), 10, 11)
		f.time += rtt
		f.want(f.ack(1, 10, 11), 1, 2)
		f.wantWindow(Loss, 3, 5)
	})
	t.Run("without undo", func(t *testing.T) {
		f := timedOut(t, Config{NoUndo: true})
		f.ack(1)
		f.want(f.ack(2))
		f.wantWindow(Open, 5, 5)
		f.wantCount("SpuriousTimeouts", f.Stats().SpuriousTimeouts, 1)
	})
	t.Run("off", func(t *testing.T) {
		f := timedOut(t, Config{NoFRTO: true})
		f.want(f.ack(1), 1, 2)
	})
}

func TestTimestampsUndoATimeout(t *testing.T) {
	for echo, want := range map[time.Duration]int64{time.Second: 1, 1300 * ms: 0} {
		f := timedOut(t, Config{NoFRTO: true})
		f.next.Echo = flight.Tick{Start: echo, End: echo + ms}
		f.ack(1)
		f.wantCount("Undos.Timestamps", f.Stats().Undos.Timestamps, want)
		f.wantCount("SlowStart", f.Stats().Retransmits.SlowStart, 2-2*want)
	}
}

func TestDSACKsUndoOnlyWhenAllRetransmissionsWereNeedless(t *testing.T) {
	for _, noUndo := range []bool{false, true} {
		f := newFlow(t, Config{NoUndo: noUndo}, 10)
		f.write(10)
		f.want(f.ack(0, 2, 10), 0, 1)
		f.time += rtt
		f.ack(10)
		f.next.DSACK = segs(0, 1)
		f.ack(10)
		f.wantWindow(Open, 5, 5)
		f.next.DSACK = segs(1, 2)
		if f.ack(10); noUndo {
			f.wantWindow(Open, 5, 5)
		} else {
			f.wantWindow(Open, 10, plenty)
		}
	}
}

func TestRenegingResendsWhatWasSACKed(t *testing.T) {
	f := newFlow(t, Config{}, 10)
	f.write(5)
	f.want(f.ack(0, 1, 5), 0)
	f.time += rtt
	f.want(f.ack(1))
	f.want(f.expire(rtt/2), 1)
	f.wantCount("Renegings", f.Stats().Renegings, 1)
	f.time += rtt
	f.want(f.ack(2), 2, 3)
}

func TestECNReducesOnceARoundTripAndResendsNothing(t *testing.T) {
	f := newFlow(t, Config{}, 10)
	f.write(100)
	f.ack(10)
	f.time += rtt
	for una := 11; una <= 28; una++ {
		f.next.ECE = true
		f.ack(una)
	}
	f.ack(29)
	f.wantCount("ECNReductions", f.Stats().ECNReductions, 1)
	f.wantCount("retransmits", f.Stats().Retransmits.Total(), 0)
	if s := f.Status(); s.RecoveryState != Open || s.Cwnd != s.Ssthresh || s.Cwnd > 9*mss || !f.TakeReduced() {
		t.Errorf("%+v", s)
	}
}

func TestWindowGrowsOnlyWhenUsedAndRestartsAfterIdle(t *testing.T) {
	f := newFlow(t, Config{}, 10)
	for una := 3; una <= 30; una += 3 {
		f.write(3)
		f.ack(una)
	}
	f.wantWindow(Open, 10, plenty)
	f.write(10)
	f.ack(35)
	f.ack(40)
	f.wantWindow(Open, 20, plenty)
	f.time += time.Second
	f.wantCount("segments after idle", int64(len(f.write(20))), 10)
}

func TestTimestampsUndoAFastRecoveryOnlyIfNothingWasLost(t *testing.T) {
	original := flight.Tick{Start: time.Second, End: time.Second + ms}
	for _, lost := range []bool{false, true} {
		f := newFlow(t, Config{}, 10)
		f.write(10)
		f.want(f.ack(0, 1, 2, 3, 10), 0, 2)
		f.time += ms
		f.next.Echo = original
		if f.ack(2, 3, 10); f.State() != Recovery {
			t.Fatalf("undone while segment 2 may be lost")
		}
		if f.next.Echo = original; lost {
			f.next.Echo = flight.Tick{Start: f.time - ms, End: f.time}
			f.time += rtt
		}
		if f.ack(10); lost {
			f.wantWindow(Open, 5, 5)
		} else {
			f.wantWindow(Open, 10, plenty)
		}
	}
}

func TestLossInSuccessiveWindowsIsNotReordering(t *testing.T) {
	f := newFlow(t, Config{Reducer: RFC6675}, 20)
	f.write(100)
	f.want(f.ack(0, 1, 19), 0, 20, 21, 22, 23, 24, 25, 26, 27)
	f.time += rtt
	firstResend := f.time
	f.want(f.ack(19, 21, 25)[:2], 19, 20)
	f.time += rtt
	f.ack(20, 21, 25, 26, 28) // ends one recovery, and starts the next with segment 20 on its way
	f.wantCount("Recoveries", f.Stats().Recoveries, 2)
	f.time += ms
	f.next.Echo = flight.Tick{Start: firstResend, End: firstResend + ms}
	if f.ack(25, 26, 28); f.Status().ReorderingSeen || f.Stats().Undos.Total() != 0 {
		t.Errorf("%+v %+v", f.Status(), f.Stats())
	}
}

func TestDuplicatesFromTheNetworkEndUndoByDSACK(t *testing.T) {
	f := newFlow(t, Config{}, 10)
	f.write(1)
	f.next.DSACK = segs(0, 1)
	f.ack(1)
	f.write(10)
	f.want(f.ack(1, 2, 11), 1)
	f.time += rtt
	f.ack(11)
	f.next.DSACK = segs(1, 2)
	f.ack(11)
	f.wantWindow(Open, 5, 5)
}

func TestATimeoutAfterALostRetransmissionHalvesAgainAndStartsSlowly(t *testing.T) {
	f := newFlow(t, Config{NoRACK: true}, 20)
	f.write(20)
	f.want(f.ack(0, 1, 20), 0)
	f.want(f.expire(f.Deadline()-f.time), 0)
	f.wantWindow(Loss, 1, 5)
	f.time += rtt
	f.ack(20)
	f.wantWindow(Open, 2, 5)
}
