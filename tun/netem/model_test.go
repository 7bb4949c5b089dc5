package netem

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

func preparedModel(t testing.TB, p Path) *model {
	t.Helper()
	paths, err := prepare(p, p)
	if err != nil {
		t.Fatal(err)
	}
	return newModel(paths[0], 0)
}

// carry sends n numbered packets of 1000 bytes, gap apart, and returns which arrive and when.
func carry(m *model, n int, gap time.Duration) (ids []int, times []time.Duration) {
	packet := make([]byte, 1000)
	for i := range n {
		binary.BigEndian.PutUint32(packet, uint32(i))
		m.send(time.Duration(i)*gap, packet)
	}
	for at, ok := m.next(); ok; at, ok = m.next() {
		f := m.receive(at)
		ids, times = append(ids, int(binary.BigEndian.Uint32(f.packet()))), append(times, at)
		f.release()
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
	m := preparedModel(t, Path{Rate: 8e6, Queue: 3000, Delay: 10 * ms})
	if _, times := carry(m, 5, 0); !slices.Equal(times, []time.Duration{11 * ms, 12 * ms, 13 * ms}) {
		t.Errorf("arrivals at %v", times)
	}
	if want := (Stats{Packets: 5, Delivered: 3, QueueDrops: 2}); m.counts() != want {
		t.Errorf("%+v", m.counts())
	}
}

func TestRoundingDoesNotAddUp(t *testing.T) {
	_, times := carry(preparedModel(t, Path{Rate: 3e9, Queue: 1 << 30}), 3000, 0)
	if last := times[2999]; last != 8*ms {
		t.Errorf("the last packet arrives at %v", last)
	}
}

func TestDefaultQueueIsOneRoundTrip(t *testing.T) {
	if ids, _ := carry(preparedModel(t, Path{Rate: 8e6, Delay: 50 * ms}), 200, 0); len(ids) != 100 {
		t.Errorf("%d packets fit", len(ids))
	}
}

func TestLossKeepsItsShareAndBurstLength(t *testing.T) {
	for burst, want := range map[float64]float64{0: 1 / 0.9, 4: 4} {
		m := preparedModel(t, Path{Loss: 0.1, LossBurst: burst})
		ids, _ := carry(m, 50000, 0)
		bursts := 0.0
		for i := 1; i < len(ids); i++ {
			if ids[i] != ids[i-1]+1 {
				bursts++
			}
		}
		near(t, "loss", float64(m.counts().Lost), 5000, 0.1)
		near(t, "burst length", float64(m.counts().Lost)/bursts, want, 0.1)
	}
}

func TestJitterKeepsOrderAndReorderDoesNot(t *testing.T) {
	ids, times := carry(preparedModel(t, Path{Jitter: 20 * ms}), 1000, ms)
	if len(ids) != 1000 || !slices.IsSorted(ids) || times[999] == 999*ms {
		t.Error("jitter lost, reordered or did not delay")
	}
	m := preparedModel(t, Path{Reorder: 0.1, ReorderDelay: 5 * ms})
	ids, times = carry(m, 1000, ms)
	late := int64(0)
	for i, id := range ids {
		if times[i] == time.Duration(id+5)*ms {
			late++
		}
	}
	if slices.IsSorted(ids) || !slices.IsSorted(times) || late != m.counts().Reordered {
		t.Errorf("%d late, %+v", late, m.counts())
	}
}

func TestPolicerDropsWithoutQueueing(t *testing.T) {
	m := preparedModel(t, Path{PoliceRate: 2e6, PoliceBurst: 10000})
	ids, times := carry(m, 4000, ms)
	near(t, "packets passed", float64(len(ids)), 1010, 0.002)
	if last := len(ids) - 1; times[last] != time.Duration(ids[last])*ms || m.counts().PolicerDrops != int64(4000-len(ids)) {
		t.Errorf("last at %v, %+v", times[last], m.counts())
	}
}

func TestSlotsBunchPackets(t *testing.T) {
	m := preparedModel(t, Path{Delay: 2 * ms, Slot: 10 * ms})
	if _, times := carry(m, 6, 4*ms); !slices.Equal(times, []time.Duration{10 * ms, 10 * ms, 10 * ms, 20 * ms, 20 * ms, 30 * ms}) {
		t.Errorf("arrivals at %v", times)
	}
	if preparedModel(t, Path{Slot: ms}).instant() {
		t.Error("a path with slots counts as instant")
	}
}

func TestQueuedPacketsLeaveAtTheRateOfTheirTurn(t *testing.T) {
	m := preparedModel(t, Path{Rate: 8e6, AltRate: 4e6, AltEvery: 4 * ms})
	want := []time.Duration{1 * ms, 2 * ms, 3 * ms, 4 * ms, 6 * ms, 8 * ms, 9 * ms}
	if _, times := carry(m, 7, 0); !slices.Equal(times, want) {
		t.Errorf("arrivals at %v", times)
	}
}

func TestAnOutageEndsEachPeriod(t *testing.T) {
	m := preparedModel(t, Path{Outage: 2 * ms, OutageEvery: 5 * ms})
	if ids, _ := carry(m, 11, ms); !slices.Equal(ids, []int{0, 1, 2, 5, 6, 7, 10}) || m.counts().OutageDrops != 4 {
		t.Errorf("%v arrived; %+v", ids, m.counts())
	}
}

func TestSetRestartsOnlyThePeriodsThatItChanges(t *testing.T) {
	m := newModel(Path{}, 0)
	p := Path{Rate: 1e6, AltRate: 2e6, AltEvery: 10 * ms, Outage: ms, OutageEvery: 11 * ms}
	m.set(7*ms, p)
	p.Delay = ms
	m.set(9*ms, p)
	for _, c := range []struct {
		at   time.Duration
		rate int64
		down bool
	}{{10 * ms, 1e6, false}, {16 * ms, 1e6, false}, {17 * ms, 2e6, true}, {18 * ms, 2e6, false}} {
		if rate, down := m.rateAt(c.at), m.dropCounter(c.at, nil, Action{}) != nil; rate != c.rate || down != c.down {
			t.Errorf("at %v: rate %d, down %v", c.at, rate, down)
		}
	}
}

func TestOnlyBareACKsAreThinned(t *testing.T) {
	for _, version := range []int{4, 6} {
		m := preparedModel(t, Path{ThinACKs: 0.25})
		for range 4000 {
			m.send(0, segment(version, 1, 0, tcpACK, 1))
			for _, flag := range []byte{tcpSYN, tcpFIN, tcpRST} {
				m.send(0, segment(version, 1, 0, tcpACK|flag, 0))
			}
		}
		if s := m.counts(); s.ThinnedACKs != 0 {
			t.Errorf("IPv%d: %+v", version, s)
		}
		for range 4000 {
			m.send(0, segment(version, 1, 0, tcpACK, 0))
		}
		near(t, "ACKs thinned", float64(m.counts().ThinnedACKs), 1000, 0.1)
	}
}

func TestSeedAndStreamDecideTheLosses(t *testing.T) {
	run := func(seed, stream uint64) []int {
		ids, _ := carry(newModel(Path{Loss: 0.5, Seed: seed}, stream), 100, 0)
		return ids
	}
	if a := run(1, 0); !slices.Equal(a, run(1, 0)) || slices.Equal(a, run(2, 0)) || slices.Equal(a, run(1, 1)) {
		t.Error("losses do not follow the seed and stream")
	}
}

func TestScriptAndMTU(t *testing.T) {
	m := preparedModel(t, Path{MTU: 1000, Script: func(p Packet) Action {
		return map[int]Action{1: {Delay: 10 * ms}, 2: {Drop: true}}[p.Index]
	}})
	if ids, times := carry(m, 3, ms); !slices.Equal(ids, []int{2, 0}) || !slices.Equal(times, []time.Duration{2 * ms, 10 * ms}) {
		t.Errorf("%v at %v", ids, times)
	}
	m.send(10*ms, make([]byte, 1001))
	if want := (Stats{Packets: 4, Delivered: 2, ScriptDrops: 1, ScriptHeld: 1, TooBig: 1}); m.counts() != want {
		t.Errorf("%+v", m.counts())
	}
}

func TestCorruptionSparesTheHeaderAndTheDuplicate(t *testing.T) {
	m, sent := preparedModel(t, Path{Corrupt: 1, Duplicate: 1}), segment(6, 1, 0, 0, 1)
	for range 100 {
		m.send(0, sent)
		bad, good := m.receive(ms).packet(), m.receive(3*ms).packet()
		if bytes.Equal(bad, sent) || !bytes.Equal(bad[:40], sent[:40]) || !bytes.Equal(good, sent) {
			t.Fatalf("got %x and %x", bad, good)
		}
	}
	want := Stats{Packets: 100, Delivered: 200, Duplicated: 100, Corrupted: 100, MaxLateness: 3 * ms, MeanLateness: 2 * ms}
	if m.counts() != want {
		t.Errorf("%+v", m.counts())
	}
}

func TestBadPathsNameTheField(t *testing.T) {
	for field, p := range map[string]Path{
		"Rate": {Rate: -1}, "Loss": {Loss: 2}, "Corrupt": {Corrupt: math.NaN()}, "Delay": {Delay: -1},
		"MarkAbove": {MarkAbove: 1}, "LossBurst": {Loss: 0.9, LossBurst: 2},
		"Slot": {Slot: -1}, "ThinACKs": {ThinACKs: 2}, "AltRate": {AltRate: 1, AltEvery: ms}, "AltEvery": {Rate: 1, AltRate: 2},
		"Outage": {Outage: -1}, "OutageEvery": {Outage: ms, OutageEvery: ms},
	} {
		if _, err := prepare(Path{}, p); err == nil || !strings.Contains(err.Error(), field) {
			t.Errorf("%s: %v", field, err)
		}
	}
}

func steadyModel(t testing.TB) func() {
	m, packet, now := preparedModel(t, Path{Rate: 1e9, Delay: ms, Loss: 0.01, Reorder: 0.01}), make([]byte, 1500), time.Duration(0)
	return func() {
		now += 12 * time.Microsecond
		m.send(now, packet)
		for f := m.receive(now); f != nil; f = m.receive(now) {
			f.release()
		}
	}
}

func TestModelDoesNotAllocate(t *testing.T) {
	if n := testing.AllocsPerRun(5000, steadyModel(t)); n != 0 {
		t.Errorf("%v allocations for each packet", n)
	}
}

func BenchmarkModel(b *testing.B) {
	step := steadyModel(b)
	for b.Loop() {
		step()
	}
}
