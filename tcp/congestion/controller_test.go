package congestion

import (
	"math"
	"testing"
	"time"

	"pgregory.net/rapid"
)

func eachController(t *testing.T, test func(*testing.T, func() Controller)) {
	aimd, err := AIMD(1e30, 0.999)
	if err != nil {
		t.Fatal(err)
	}
	for name, c := range map[string]func() Controller{
		"reno": NewReno, "aimd": aimd, "cubic": NewCUBIC, "bic": NewBIC, "bbr": NewBBR, "bbr1": NewBBRv1,
	} {
		t.Run(name, func(t *testing.T) { test(t, c) })
	}
}

// A script drives a controller by hand, one round trip or event at a time.
type script struct {
	c    Controller
	w    Window
	now  time.Duration
	una  int64
	idle bool // the application, not the window, is the limit
}

func newScript(c Controller, segments int) *script {
	s := &script{c: c, w: initialWindow(), now: time.Second}
	s.w.Cwnd = segments * mss
	s.event(Event{Kind: Start})
	return s
}

func (s *script) event(e Event) {
	e.Now = s.now
	s.c.OnEvent(&s.w, e)
}

// congest signals congestion and reduces the window as the sender would.
func (s *script) congest(kind EventKind) {
	s.event(Event{Kind: kind, FlightSize: s.w.Cwnd})
	s.w.Cwnd = s.w.Ssthresh
	if kind == Timeout {
		s.w.Cwnd = mss
	}
}

// round acknowledges a window, a segment at a time, over rtt.
func (s *script) round(rtt time.Duration) {
	n := s.w.Cwnd / mss
	nxt := s.una + int64(n*mss)
	for range n {
		s.now += rtt / time.Duration(n)
		s.una += mss
		s.c.OnAck(&s.w, Ack{Now: s.now, Acked: mss, Una: s.una, Nxt: nxt, RTT: rtt, SRTT: rtt, CwndLimited: !s.idle})
	}
}

func (s *script) rounds(n int, rtt time.Duration) {
	for range n {
		s.round(rtt)
	}
}

func (s *script) segments() float64 { return float64(s.w.Cwnd) / mss }

func near(t *testing.T, what string, got, want, tolerance float64) {
	t.Helper()
	if !(math.Abs(got-want) <= tolerance) {
		t.Errorf("%s = %.6g, want %.6g ± %.3g", what, got, want, tolerance)
	}
}

func TestAnyCallsLeaveAUsableWindow(t *testing.T) {
	eachController(t, func(t *testing.T, newController func() Controller) {
		rapid.Check(t, func(t *rapid.T) {
			size := func() int { return rapid.IntRange(0, maxCwnd).Draw(t, "size") }
			delay := func() time.Duration { return time.Duration(rapid.Int64Range(0, 1<<51).Draw(t, "delay")) }
			flag := func() bool { return rapid.Bool().Draw(t, "flag") }
			c, now, delivered := newController(), 1+delay(), int64(0)
			sample := func() Sample {
				return Sample{
					Rate: rapid.Int64Min(0).Draw(t, "rate"), Interval: delay(), AppLimited: flag(),
					PriorDelivered: max(delivered-int64(size()), 0), Delivered: size(), Lost: size(), TxInFlight: size(),
				}
			}
			w := Window{MSS: mss, Cwnd: max(size(), mss), Ssthresh: Unbounded, SlowStartLimit: rapid.Int().Draw(t, "L"), NoSACK: flag()}
			c.OnEvent(&w, Event{Kind: Start, Now: now, SRTT: delay()})
			t.Repeat(map[string]func(*rapid.T){
				"ack": func(*rapid.T) {
					acked := size()
					now, delivered = now+delay(), delivered+int64(acked)
					c.OnAck(&w, Ack{
						Now: now, Acked: acked, Lost: size(), InFlight: size(), Delivered: delivered,
						Una: delivered, Nxt: delivered + int64(size()), RTT: delay(), SRTT: delay(),
						CwndLimited: flag(), Reducing: flag(), Sample: sample(),
					})
				},
				"event": func(t *rapid.T) {
					c.OnEvent(&w, Event{
						Kind: EventKind(rapid.IntRange(int(Recovery), int(Resume)+1).Draw(t, "kind")),
						Now:  now, FlightSize: size(), InFlight: size(), Delivered: delivered,
						Size: size(), Sample: sample(), AppLimited: flag(), Repeated: flag(),
					})
				},
				"resize": func(t *rapid.T) {
					w.MSS = rapid.IntRange(1, 65535).Draw(t, "mss")
					w.Cwnd = max(size(), w.MSS)
				},
				"": func(t *rapid.T) {
					if w.Cwnd < w.MSS || w.Cwnd > maxCwnd || w.Ssthresh <= 0 || w.PacingRate < 0 {
						t.Fatalf("unusable window %+v", w)
					}
				},
			})
		})
	})
}

func TestNoAllocations(t *testing.T) {
	eachController(t, func(t *testing.T, newController func() Controller) {
		s := newScript(newController(), 10)
		allocs := testing.AllocsPerRun(20, func() {
			s.w.Cwnd = 20 * mss
			s.round(50 * ms)
			s.event(Event{Kind: Lost, Size: mss})
			s.congest(Recovery)
			s.event(Event{Kind: Undo})
		})
		near(t, "allocations", allocs, 0, 0)
	})
}

func TestWindowGrowsOnlyWhenUsed(t *testing.T) {
	for _, newController := range []func() Controller{NewReno, NewCUBIC, NewBIC} {
		for _, ssthresh := range []int{Unbounded, 5 * mss} {
			s := newScript(newController(), 10)
			s.w.Ssthresh = ssthresh
			want := s.w
			s.c.OnAck(&s.w, Ack{Now: 2 * s.now, Acked: 10 * mss})
			s.c.OnAck(&s.w, Ack{Now: 3 * s.now, Acked: 10 * mss, CwndLimited: true, Reducing: true})
			if s.w != want {
				t.Errorf("%T: window = %+v, want %+v", s.c, s.w, want)
			}
		}
	}
}

func TestRepeatedTimeoutKeepsSsthresh(t *testing.T) {
	for _, newController := range []func() Controller{NewReno, NewCUBIC, NewBIC} {
		s := newScript(newController(), 100)
		s.congest(Timeout)
		want := s.w.Ssthresh
		s.event(Event{Kind: Timeout, Repeated: true, FlightSize: mss})
		if s.w.Ssthresh != want {
			t.Errorf("%T: ssthresh = %d, want %d", s.c, s.w.Ssthresh, want)
		}
	}
}

func TestTwoFlowsShareABottleneck(t *testing.T) {
	for _, newController := range []func() Controller{NewReno, NewCUBIC, NewBIC, NewBBR, NewBBRv1} {
		path := bottleneck{rate: 10 * mbit, rtt: 40 * ms, buffer: 1, loss: 0.0005}
		flows := path.run(2*time.Minute, newController(), newController())
		a, b := flows[0].share(), flows[1].share()
		if a+b < 0.9 || min(a, b) < 0.4*(a+b) {
			t.Errorf("%T: shares are %.2f and %.2f", flows[0].Controller, a, b)
		}
	}
}

func BenchmarkOnAck(b *testing.B) {
	for name, newController := range map[string]func() Controller{"reno": NewReno, "cubic": NewCUBIC, "bic": NewBIC, "bbr": NewBBR, "bbr1": NewBBRv1} {
		b.Run(name, func(b *testing.B) {
			s := newScript(newController(), 100)
			s.congest(Recovery)
			ack := Ack{Now: s.now, Acked: mss, RTT: ms, SRTT: ms, CwndLimited: true, Sample: Sample{Rate: 1e8}}
			for b.Loop() {
				ack.Now += 10 * time.Microsecond
				ack.Delivered += mss
				ack.Sample.PriorDelivered = ack.Delivered - 70*mss
				s.c.OnAck(&s.w, ack)
			}
		})
	}
}
