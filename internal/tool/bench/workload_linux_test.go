package bench

import (
	"context"
	"testing"
	"time"

	"github.com/vishvananda/netlink"
)

// traffic is what a trial's ends counted, and the bytes that crossed the peer's link.
type traffic struct {
	own, peer        tally
	sample           sample
	toPeer, fromPeer int64
}

// eachTraffic runs each of the plan's trials, and checks that it has all its workload's metrics.
func eachTraffic(t *testing.T, plan Plan, check func(*testing.T, traffic)) {
	for _, trial := range plan.trials() {
		t.Run(trial.String(), func(t *testing.T) {
			ctx, cancel := context.WithTimeout(t.Context(), patience)
			defer trial.end(cancel)
			o, err := trial.conduct(ctx)
			if err != nil {
				t.Fatal(err)
			}
			got := traffic{own: trial.workers[0].tally, peer: trial.workers[1].tally, sample: o.samples[0]}
			if err := trial.network.far.Do(func() error {
				link, err := netlink.LinkByName(wireName)
				if err == nil {
					got.toPeer, got.fromPeer = int64(link.Attrs().Statistics.RxBytes), int64(link.Attrs().Statistics.TxBytes)
				}
				return err
			}); err != nil {
				t.Fatal(err)
			}
			_, socketsKnown := socketSize()
			for _, m := range workloads[trial.work.Name].metrics {
				if _, measured := got.sample[m.key]; !measured && (m.key != memory.key || socketsKnown) {
					t.Errorf("it has no %s", m.key)
				}
			}
			check(t, got)
		})
	}
}

func routed(t *testing.T, works ...Work) Plan {
	plan := tiny(t, works...)
	plan.Routed = true
	return plan
}

// wantCarried checks that a link carried at least the bytes that were counted, and that some were.
func wantCarried(t *testing.T, counted, carried int64) {
	t.Helper()
	if counted <= 0 || carried < counted {
		t.Errorf("%d bytes were counted, and the link carried %d", counted, carried)
	}
}

func TestRoutedDataCrossesTheVeth(t *testing.T) {
	eachTraffic(t, routed(t, Work{"send", 2}, Work{"send-small", 2}), func(t *testing.T, got traffic) {
		wantCarried(t, sum(got.peer.Bytes), got.toPeer)
	})
}

func TestRelayedDataComesBack(t *testing.T) {
	eachTraffic(t, routed(t, Work{"relay-up", 2}, Work{"relay-down", 2}), func(t *testing.T, got traffic) {
		wantCarried(t, sum(got.peer.Bytes), min(got.toPeer, got.fromPeer))
	})
}

func TestIdleRelaysHaveCarriedDataAndAreStillOpen(t *testing.T) {
	const relays, leastStack = 50, 2048
	eachTraffic(t, routed(t, Work{"relay-idle", relays}), func(t *testing.T, got traffic) {
		wantCarried(t, 2*relays*relayedSize, min(got.toPeer, got.fromPeer))
		if got.own.Memory < relays*leastStack {
			t.Errorf("%d relays hold %d bytes, too few for a goroutine each", relays, got.own.Memory)
		}
	})
}

func TestEachRequestGetsAPage(t *testing.T) {
	const conns = 8
	eachTraffic(t, routed(t, Work{"http", conns}), func(t *testing.T, got traffic) {
		wantCarried(t, int64(got.peer.Exchanges)*pageSize, got.toPeer)
		if got.peer.Exchanges < conns {
			t.Errorf("%d requests on %d connections", got.peer.Exchanges, conns)
		}
	})
}

func TestRoundTripsGoBesideADownload(t *testing.T) {
	eachTraffic(t, routed(t, Work{"mixed", 2}), func(t *testing.T, got traffic) {
		wantCarried(t, sum(got.own.Bytes), got.fromPeer)
		if got.own.Exchanges == 0 || len(got.own.Bytes) != 2 {
			t.Errorf("%d round trips beside %d downloads", got.own.Exchanges, len(got.own.Bytes))
		}
	})
}

func TestOnlyTheMeasuredEndComputes(t *testing.T) {
	eachTraffic(t, routed(t, Work{"rr-busy", 1}), func(t *testing.T, got traffic) {
		wantCarried(t, int64(got.own.Exchanges), min(got.toPeer, got.fromPeer))
		if got.own.Hashed <= 0 || got.peer.Hashed != 0 {
			t.Errorf("the stack's end hashed %v bytes a second, and the peer %v", got.own.Hashed, got.peer.Hashed)
		}
	})
}

func TestDatagramsArriveWhole(t *testing.T) {
	for name, pick := range map[string]func(traffic) (counted, carried int64){
		"udp-send": func(got traffic) (int64, int64) { return sum(got.peer.Bytes), got.toPeer },
		"udp-recv": func(got traffic) (int64, int64) { return sum(got.own.Bytes), got.fromPeer },
	} {
		plan := routed(t, Work{name, 2})
		plan.Habits.ReadRate = 1e3 // which is for streams, and would cut datagrams short
		eachTraffic(t, plan, func(t *testing.T, got traffic) {
			counted, carried := pick(got)
			wantCarried(t, counted, carried)
			if counted%int64(plan.Habits.DatagramSize) != 0 {
				t.Errorf("%d bytes are not whole datagrams of %v", counted, plan.Habits.DatagramSize)
			}
		})
	}
}

func TestCPUIsChargedToWhatCrossedThePath(t *testing.T) {
	plan := tiny(t, Work{"send-cpu", 1}, Work{"recv-cpu", 1})
	plan.Paths = []Path{{Rate: 50e6, RTT: 2 * time.Millisecond}}
	eachTraffic(t, plan, func(t *testing.T, got traffic) {
		wantCarried(t, sum(got.own.Bytes)+sum(got.peer.Bytes), max(got.toPeer, got.fromPeer))
		s := got.sample
		if agreement := s[cpuPerGB.key] * s[goodput.key] / 8e9 / s[cores.key]; !(agreement > 0.99 && agreement < 1.01) {
			t.Errorf("the figures disagree: %v", s)
		}
	})
}
