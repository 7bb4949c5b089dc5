package wire

import (
	"bytes"
	"encoding/binary"
	"math"
	"slices"
	"strings"
	"testing"
	"time"
)

const ms = time.Millisecond

func newWire(t testing.TB, p Path) *Wire {
	t.Helper()
	paths, err := Prepare(p, p)
	if err != nil {
		t.Fatal(err)
	}
	return New(paths[0], 0)
}

// carry sends n numbered packets of 1000 bytes, gap apart, and returns which arrive and when.
func carry(w *Wire, n int, gap time.Duration) (ids []int, times []time.Duration) {
	packet := make([]byte, 1000)
	for i := range n {
		binary.BigEndian.PutUint32(packet, uint32(i))
		w.Send(time.Duration(i)*gap, packet)
	}
	for at, ok := w.Next(); ok; at, ok = w.Next() {
		f := w.Receive(at)
		ids, times = append(ids, int(binary.BigEndian.Uint32(f.Packet()))), append(times, at)
		f.Release()
	}
	return ids, times
}

func near(t *testing.T, what string, got, want, tolerance float64) {
	t.Helper()
	if !(math.Abs(got-want) <= tolerance*want) {
		t.Errorf("%s is %v, want %v", what, got, want)
	}
}

func TestRateQueueAndDelay(t *testing.T) {
	w := newWire(t, Path{Rate: 8e6, Queue: 3000, Delay: 10 * ms})
	if _, times := carry(w, 5, 0); !slices.Equal(times, []time.Duration{11 * ms, 12 * ms, 13 * ms}) {
		t.Errorf("arrivals at %v", times)
	}
	if want := (Stats{Packets: 5, Delivered: 3, QueueDrops: 2}); w.Stats() != want {
		t.Errorf("%+v", w.Stats())
	}
}

func TestRoundingDoesNotAddUp(t *testing.T) {
	_, times := carry(newWire(t, Path{Rate: 3e9, Queue: 1 << 30}), 3000, 0)
	if last := times[2999]; last != 8*ms {
		t.Errorf("the last packet arrives at %v", last)
	}
}

func TestDefaultQueueIsOneRoundTrip(t *testing.T) {
	if ids, _ := carry(newWire(t, Path{Rate: 8e6, Delay: 50 * ms}), 200, 0); len(ids) != 100 {
		t.Errorf("%d packets fit", len(ids))
	}
}

func TestLossKeepsItsShareAndBurstLength(t *testing.T) {
	for burst, want := range map[float64]float64{0: 1 / 0.9, 4: 4} {
		w := newWire(t, Path{Loss: 0.1, LossBurst: burst})
		ids, _ := carry(w, 50000, 0)
		bursts := 0.0
		for i := 1; i < len(ids); i++ {
			if ids[i] != ids[i-1]+1 {
				bursts++
			}
		}
		near(t, "loss", float64(w.Stats().Lost), 5000, 0.1)
		near(t, "burst length", float64(w.Stats().Lost)/bursts, want, 0.1)
	}
}

func TestJitterKeepsOrderAndReorderDoesNot(t *testing.T) {
	ids, times := carry(newWire(t, Path{Jitter: 20 * ms}), 1000, ms)
	if len(ids) != 1000 || !slices.IsSorted(ids) || times[999] == 999*ms {
		t.Error("jitter lost, reordered or did not delay")
	}
	w := newWire(t, Path{Reorder: 0.1, ReorderDelay: 5 * ms})
	ids, times = carry(w, 1000, ms)
	late := int64(0)
	for i, id := range ids {
		if times[i] == time.Duration(id+5)*ms {
			late++
		}
	}
	if slices.IsSorted(ids) || !slices.IsSorted(times) || late != w.Stats().Reordered {
		t.Errorf("%d late, %+v", late, w.Stats())
	}
}

func TestPolicerDropsWithoutQueueing(t *testing.T) {
	w := newWire(t, Path{PoliceRate: 2e6, PoliceBurst: 10000})
	ids, times := carry(w, 4000, ms)
	near(t, "packets passed", float64(len(ids)), 1010, 0.002)
	if last := len(ids) - 1; times[last] != time.Duration(ids[last])*ms || w.Stats().PolicerDrops != int64(4000-len(ids)) {
		t.Errorf("last at %v, %+v", times[last], w.Stats())
	}
}

func TestSeedAndStreamDecideTheLosses(t *testing.T) {
	run := func(seed, stream uint64) []int {
		ids, _ := carry(New(Path{Loss: 0.5, Seed: seed}, stream), 100, 0)
		return ids
	}
	if a := run(1, 0); !slices.Equal(a, run(1, 0)) || slices.Equal(a, run(2, 0)) || slices.Equal(a, run(1, 1)) {
		t.Error("losses do not follow the seed and stream")
	}
}

func TestScriptAndMTU(t *testing.T) {
	w := newWire(t, Path{MTU: 1000, Script: func(p Packet) Action {
		return map[int]Action{1: {Delay: 10 * ms}, 2: {Drop: true}}[p.Index]
	}})
	if ids, times := carry(w, 3, ms); !slices.Equal(ids, []int{2, 0}) || !slices.Equal(times, []time.Duration{2 * ms, 10 * ms}) {
		t.Errorf("%v at %v", ids, times)
	}
	w.Send(10*ms, make([]byte, 1001))
	if want := (Stats{Packets: 4, Delivered: 2, ScriptDrops: 1, ScriptHeld: 1, TooBig: 1}); w.Stats() != want {
		t.Errorf("%+v", w.Stats())
	}
}

func TestCorruptionSparesTheHeaderAndTheDuplicate(t *testing.T) {
	w, sent := newWire(t, Path{Corrupt: 1, Duplicate: 1}), segment(6, 1, 0, 0, 1)
	for range 100 {
		w.Send(0, sent)
		bad, good := w.Receive(ms).Packet(), w.Receive(3*ms).Packet()
		if bytes.Equal(bad, sent) || !bytes.Equal(bad[:40], sent[:40]) || !bytes.Equal(good, sent) {
			t.Fatalf("got %x and %x", bad, good)
		}
	}
	want := Stats{Packets: 100, Delivered: 200, Duplicated: 100, Corrupted: 100, MaxLateness: 3 * ms, MeanLateness: 2 * ms}
	if w.Stats() != want {
		t.Errorf("%+v", w.Stats())
	}
}

func TestBadPathsNameTheField(t *testing.T) {
	for field, p := range map[string]Path{
		"Rate": {Rate: -1}, "Loss": {Loss: 2}, "Corrupt": {Corrupt: math.NaN()}, "Delay": {Delay: -1},
		"MarkAbove": {MarkAbove: 1}, "LossBurst": {Loss: 0.9, LossBurst: 2},
	} {
		if _, err := Prepare(Path{}, p); err == nil || !strings.Contains(err.Error(), field) {
			t.Errorf("%s: %v", field, err)
		}
	}
}

func steadyWire(t testing.TB) func() {
	w, packet, now := newWire(t, Path{Rate: 1e9, Delay: ms, Loss: 0.01, Reorder: 0.01}), make([]byte, 1500), time.Duration(0)
	return func() {
		now += 12 * time.Microsecond
		w.Send(now, packet)
		for f := w.Receive(now); f != nil; f = w.Receive(now) {
			f.Release()
		}
	}
}

func TestWireDoesNotAllocate(t *testing.T) {
	if n := testing.AllocsPerRun(5000, steadyWire(t)); n != 0 {
		t.Errorf("%v allocations for each packet", n)
	}
}

func BenchmarkWire(b *testing.B) {
	step := steadyWire(b)
	for b.Loop() {
		step()
	}
}
