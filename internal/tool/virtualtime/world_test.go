package virtualtime

import (
	"context"
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"go.uber.org/goleak"

	"github.com/utcp-stack/utcp/internal/simulated"
	"github.com/utcp-stack/utcp/tun/netem"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

// A diary notes what happens in a world, and when.
type diary struct {
	*World
	notes []string
}

func newDiary(t *testing.T, seed uint64) *diary {
	d := &diary{World: New(seed)}
	t.Cleanup(d.Close)
	return d
}

func (d *diary) note(what any) { d.notes = append(d.notes, fmt.Sprintf("%v@%v", what, d.Elapsed())) }

func (d *diary) want(t *testing.T, want string) {
	t.Helper()
	if got := strings.Join(d.notes, " "); got != want {
		t.Errorf("got  %s\nwant %s", got, want)
	}
}

func TestTimersRunByTimeAndThenByInsertion(t *testing.T) {
	w := newDiary(t, 0)
	var timers []simulated.Timer
	for i, d := range []time.Duration{2, 1, 1, 1, -1, 1, 9} {
		timers = append(timers, w.AfterFunc(d, func() { w.note(i) }))
	}
	if !timers[1].Reset(1) || !timers[3].Stop() || timers[3].Stop() {
		t.Error("Reset or Stop misreports")
	}
	w.Settle()
	w.note("settled")
	w.RunUntil(w.Now().Add(5))
	w.note("end")
	w.want(t, "4@0s settled@0s 2@1ns 5@1ns 1@1ns 0@2ns end@5ns")
}

func TestParkEndsOnWakeOrCancel(t *testing.T) {
	w := newDiary(t, 0)
	ctx, cancel := context.WithCancel(t.Context())
	var task simulated.Task
	w.Go(func() {
		task = w.Current()
		task.Park(ctx)
		w.note("woken")
		task.Park(ctx)
		w.note("cancelled")
		w.Sleep(5)
		w.note("slept")
	})
	w.AfterFunc(1, func() { task.Wake(); task.Wake(); w.note("waker") })
	w.AfterFunc(3, cancel)
	w.AfterFunc(4, func() { task.Wake() })
	if w.Run(2) || !w.Run(time.Hour) {
		t.Error("Run misreports")
	}
	w.note("end")
	w.want(t, "waker@1ns woken@1ns cancelled@3ns slept@8ns end@8ns")
}

func TestCloseUnwindsTasks(t *testing.T) {
	w := newDiary(t, 0)
	for i := range 3 {
		w.Go(func() {
			defer w.note(i)
			defer w.Sleep(1)
			for {
				w.Current().Park(context.Background())
			}
		})
	}
	w.Settle()
	w.Go(func() { w.note("never started") })
	w.Close()
	w.want(t, "0@0s 1@0s 2@0s")
}

func explode() { panic("boom") }

func TestAPanicKeepsItsStack(t *testing.T) {
	w := newDiary(t, 0)
	w.Go(explode)
	defer func() {
		if got := fmt.Sprint(recover()); !strings.Contains(got, "boom") || !strings.Contains(got, "virtualtime.explode") {
			t.Errorf("recovered %s", got)
		}
	}()
	w.Settle()
}

func write(t testing.TB, d *Device, packet ...byte) {
	if _, err := d.Write([][]byte{packet}, 0); err != nil {
		t.Error(err)
	}
}

func join(t testing.TB, w *World, forward, reverse netem.Path) (a, b *Device, link *Link) {
	a, b = w.NewDevice(0), w.NewDevice(0)
	link, err := w.Join(a, b, forward, reverse)
	if err != nil {
		t.Fatal(err)
	}
	return a, b, link
}

func TestPacketsArriveOnlyThroughTheQueue(t *testing.T) {
	w := newDiary(t, 0)
	w.RunFor(time.Second)
	a, b, link := join(t, w.World, netem.Path{Rate: 8, Delay: time.Second}, netem.Path{})
	a.Tap(func(_ time.Time, dir Direction, p []byte) {
		w.note(fmt.Sprintf("%s%d", []string{"sent", "got"}[dir], p))
	})
	b.Attach(func(p []byte) { write(t, b, p[0]+10) })
	write(t, a, 1)
	a.Inject([]byte{7})
	write(t, a, 2)
	w.RunFor(3 * time.Second)
	if err := link.Set(netem.Path{}, netem.Path{Loss: 1}); err != nil {
		t.Fatal(err)
	}
	write(t, a, 3)
	w.Settle()
	w.want(t, "sent[1]@1s sent[2]@1s got[7]@1s got[11]@3s got[12]@4s sent[3]@4s")
	if forward, reverse := link.Stats(); forward.Delivered != 3 || reverse.Lost != 1 {
		t.Errorf("%+v, %+v", forward, reverse)
	}
}

func TestTheSeedDecidesTheRun(t *testing.T) {
	run := func(seed uint64) []string {
		w := newDiary(t, seed)
		a, b, _ := join(t, w.World, netem.Path{Loss: 0.3, Jitter: time.Second, Reorder: 0.3}, netem.Path{})
		if a.Seed() == b.Seed() {
			t.Error("two devices share a seed")
		}
		b.Attach(func(p []byte) { w.note(p) })
		for i := range byte(50) {
			write(t, a, i)
		}
		w.RunFor(time.Minute)
		return w.notes
	}
	if first := run(1); !slices.Equal(first, run(1)) || slices.Equal(first, run(2)) {
		t.Error("the run does not follow the seed")
	}
}

func BenchmarkTaskSwitch(b *testing.B) {
	w := New(0)
	w.Go(func() {
		for range b.N {
			w.Sleep(1)
		}
	})
	w.Run(time.Hour)
}

func BenchmarkPacket(b *testing.B) {
	w := New(0)
	from, _, _ := join(b, w, netem.Path{Rate: 1e9, Delay: time.Millisecond}, netem.Path{})
	packet := make([]byte, 1500)
	for b.Loop() {
		write(b, from, packet...)
		w.RunFor(12 * time.Microsecond)
	}
}
