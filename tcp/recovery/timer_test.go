package recovery

import (
	"testing"
	"time"

	"github.com/utcp-stack/utcp/tcp/internal/flight"
)

// settled returns a flow whose RTTVAR has all but vanished, with 30 segments acknowledged.
func settled(t *testing.T, cfg Config) *flow {
	f := newFlow(t, cfg, 10)
	for una := 1; una <= 30; una++ {
		f.write(1)
		f.ack(una)
	}
	return f
}

func TestTimersLeaveRoomForADelayedACK(t *testing.T) {
	for want, cfg := range map[time.Duration]Config{
		300 * ms: {}, 150 * ms: {MinRTO: 10 * ms}, time.Second: {MinRTO: time.Second, NoTLP: true},
		250 * ms: {MaxRTO: 250 * ms}, 200 * ms: {Estimator: RFC793},
	} {
		f := settled(t, cfg)
		f.write(1)
		f.want(f.expire(want-rtt), 30)
	}
}

func TestTimeoutInRecoveryLeavesNoSuchRoom(t *testing.T) {
	f := settled(t, Config{})
	f.write(5)
	f.want(f.ack(30, 31, 35), 30)
	f.want(f.expire(200*ms), 30)
}

func TestTailTimersCountFromTheSending(t *testing.T) {
	for name, c := range map[string]struct {
		cfg      Config
		segments int
		want     time.Duration // after the ACK of all but the last
	}{
		"probe":                        {Config{}, 3, 200 * ms},
		"timeout":                      {Config{NoSACK: true}, 3, 200 * ms},
		"never under MinRTO":           {Config{NoSACK: true, MinRTO: time.Second}, 3, time.Second},
		"probe after a single segment": {Config{}, 2, rtt},
	} {
		t.Run(name, func(t *testing.T) {
			f := settled(t, c.cfg)
			f.write(c.segments)
			last := 30 + c.segments - 1
			f.ack(last)
			f.want(f.expire(c.want), last)
		})
	}
	t.Run("a segment sent later may still be delayed", func(t *testing.T) {
		f := settled(t, Config{})
		f.write(1)
		f.unsent++
		f.transmit()
		f.ack(31)
		f.want(f.expire(300*ms), 31)
	})
}

func TestOnlyTheFirstPartialACKRestartsTheTimerIfHolesAreMany(t *testing.T) {
	for holes, want := range map[int]time.Duration{6: 300 * ms, 7: 300*ms - 2*(rtt-ms)} {
		f := settled(t, Config{NoSACK: true, Reducer: RFC6675})
		f.write(10)
		for range 10 - holes {
			f.ack(30)
		}
		for una := 31; una <= 33; una++ {
			f.time += rtt - ms
			f.want(f.ack(una), una)
		}
		if f.want(f.expire(want), 33); holes == 7 {
			f.wantWindow(Loss, 1, 5) // no retransmission is taken for lost
		}
	}
}

func TestIdleTimeHalvesTheWindowForEachTimeout(t *testing.T) {
	for idle, want := range map[time.Duration]int{299 * ms: 80, 300 * ms: 40, 600 * ms: 20, 900 * ms: 10, 1000 * time.Hour: 10} {
		f := settled(t, Config{})
		f.window.Cwnd, f.window.Ssthresh = 80*mss, 20*mss
		f.time += idle
		f.BeforeNew(f.time) // a second call must not halve it again
		f.wantCount("segments sent", int64(len(f.write(100))), int64(want))
		if want < 80 {
			f.wantWindow(Open, want, 60)
		}
	}
}

func TestALostACKDoesNotCountAsRoundTrip(t *testing.T) {
	for name, c := range map[string]struct {
		dsack, echoesLast bool
		sample            time.Duration // rtt leaves SRTT as it is
		backedOff         bool
	}{
		"the data was lost":       {echoesLast: true, sample: rtt},
		"a D-SACK bounds it":      {dsack: true, sample: rtt + 500*ms},
		"either copy is answered": {sample: rtt, backedOff: true},
	} {
		t.Run(name, func(t *testing.T) {
			f := settled(t, Config{NoRACK: true})
			sentAt := f.time
			f.write(1)
			for _, wait := range []time.Duration{200 * ms, 600 * ms, 1200 * ms} {
				f.want(f.expire(wait), 30)
			}
			if c.echoesLast {
				sentAt = f.time
			}
			if c.dsack {
				f.next.DSACK = segs(30, 31)
			}
			f.time += rtt
			f.next.Echo = flight.Tick{Start: sentAt, End: sentAt + ms}
			f.ack(31)
			if s := f.Status(); s.SRTT != (7*rtt+c.sample)/8 || s.RTO > 2*time.Second != c.backedOff {
				t.Errorf("%+v", s)
			}
		})
	}
	t.Run("a SACK that a retransmission drew", func(t *testing.T) {
		f := settled(t, Config{NoRACK: true})
		f.write(3)
		f.want(f.expire(200*ms), 30)
		f.time += rtt
		f.ack(31, 32, 33)
		f.wantCount("SRTT", int64(f.SRTT()), int64(rtt))
	})
}
