package recovery

import (
	"slices"
	"testing"
	"time"

	"github.com/utcp-stack/utcp/tcp/congestion"
	"github.com/utcp-stack/utcp/tcp/internal/flight"
)

const (
	mss = 1000
	rtt = 100 * time.Millisecond
)

// A flow drives a Sender as package tcp does, in whole segments numbered from 0, over Reno.
type flow struct {
	Sender
	t      testing.TB
	time   time.Duration
	unsent int
	next   flight.Ack // fields for the next ACK
}

// newFlow returns a flow with that window, on a path whose handshake took rtt.
func newFlow(t testing.TB, cfg Config, window int) *flow {
	f := &flow{t: t, time: time.Second}
	f.Start(&cfg, flight.Setup{
		Now: f.time, Controller: congestion.NewReno(), MSS: mss, InitialWindow: window, SlowStartLimit: 8,
		SACK: !cfg.NoSACK, IdleRestart: true, RTT: rtt,
	})
	return f
}

// write queues segments, returns those sent, and lets a round trip pass.
func (f *flow) write(segments int) []int {
	f.unsent += segments
	defer func() { f.time += rtt }()
	return f.transmit()
}

func (f *flow) transmit() (sent []int) {
	for {
		if f.unsent > 0 {
			f.BeforeNew(f.time)
		}
		allowance, _ := f.Allowance()
		switch lost := f.Retransmission(mss); {
		case allowance < mss || lost.Empty() && f.unsent == 0:
			f.Paused(f.unsent == 0)
			return sent
		case !lost.Empty():
			f.Resent(f.time, flight.Block{Start: lost.Start, End: lost.Start + mss}, 1, mss)
			sent = append(sent, int(lost.Start/mss))
		default:
			n := min(allowance/mss, f.unsent, 44) // as one large segment
			for i := range n {
				sent = append(sent, int(f.Nxt()/mss)+i)
			}
			f.unsent -= n
			f.Sent(f.time, f.Nxt()+int64(n)*mss, n, mss)
		}
	}
}

func segs(from, to int) flight.Block {
	return flight.Block{Start: int64(from) * mss, End: int64(to) * mss}
}

// ack acknowledges the segments below una, SACKs those between each pair of edges, and returns what
// is sent.
func (f *flow) ack(una int, edges ...int) []int {
	a := f.next
	f.next = flight.Ack{}
	a.Now, a.Ack, a.CanSendNew = f.time, int64(una)*mss, f.unsent > 0
	a.Duplicate = a.Ack == f.Una() && f.Nxt() > f.Una()
	for ; len(edges) > 0; edges, a.Blocks = edges[2:], a.Blocks+1 {
		a.SACK[a.Blocks] = segs(edges[0], edges[1])
	}
	f.OnAck(&a)
	return f.transmit()
}

// expire goes to the next deadline, which must be that long from now, and returns what is sent.
func (f *flow) expire(after time.Duration) []int {
	f.t.Helper()
	if got := f.Deadline() - f.time; got != after {
		f.t.Fatalf("the next deadline is in %v, want %v", got, after)
	}
	f.time += after
	f.OnTimer(f.time, f.unsent > 0)
	return f.transmit()
}

func (f *flow) want(sent []int, want ...int) {
	f.t.Helper()
	if !slices.Equal(sent, want) {
		f.t.Fatalf("sent %v, want %v; %+v", sent, want, f.Status())
	}
}

func (f *flow) wantWindow(state State, cwnd, ssthresh int) {
	f.t.Helper()
	if s := f.Status(); s.RecoveryState != state || s.Cwnd != cwnd*mss || min(s.Ssthresh/mss, plenty) != ssthresh {
		f.t.Fatalf("%+v, want %v with cwnd %d and ssthresh %d", s, state, cwnd, ssthresh)
	}
}

func (f *flow) wantCount(name string, got, want int64) {
	f.t.Helper()
	if got != want {
		f.t.Fatalf("%s = %d, want %d; %+v", name, got, want, *f.Stats())
	}
}
