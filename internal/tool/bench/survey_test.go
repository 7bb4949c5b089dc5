package bench

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"reflect"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"
)

func TestDrawnCasesAreValidAndCoverEveryDimension(t *testing.T) {
	s := Survey{Cases: 1000, Seed: 1, Runs: 1, Stacks: contenders(t, Tuning{Arm: "default"})}
	if err := s.Validate(); err != nil {
		t.Fatal(err)
	}
	seen := map[string]bool{}
	var rates, trips []float64
	for _, f := range s.draw() {
		seen[f.Work.Name] = true
		rates, trips = append(rates, float64(f.Path.Rate)), append(trips, f.Path.RTT.Seconds())
		for _, part := range []any{f.Path, f.Peer, f.Habits} {
			for field, value := range reflect.ValueOf(part).Fields() {
				seen[field.Name] = seen[field.Name] || !value.IsZero()
			}
		}
		if p := f.Path; f.Duration < 29*p.RTT || f.Duration < p.OutageEvery || f.Duration < 2*p.AltEvery || f.Duration < p.Rate.TimeFor(150*MTU) {
			t.Errorf("too short a run for %+v", f.Case)
		}
	}
	for _, name := range []string{"send", "recv", "bursts", "web", "rr", "crr"} {
		if !seen[name] {
			t.Errorf("no case does %s", name)
		}
	}
	for name, drawn := range seen {
		// These two habits shape only work that a survey refuses.
		if wanted := name != "DatagramSize" && name != "BusyGoroutines"; drawn != wanted {
			t.Errorf("some case has %s: %v", name, drawn)
		}
	}
	if r, rtt := summarize(rates), summarize(trips); clamp(r.Min, 100e3, 110e3) != r.Min ||
		clamp(r.Max, 180e6, 200e6) != r.Max || clamp(rtt.Min, 0.001, 0.0011) != rtt.Min || clamp(rtt.Max, 0.7, 0.8) != rtt.Max {
		t.Errorf("rates from %v to %v, and round trips from %v to %v", r.Min, r.Max, rtt.Min, rtt.Max)
	}
}

func TestTheSeedAndTheNumberDecideACase(t *testing.T) {
	if c := Draw(1, 1, nil); c != Draw(1, 1, nil) || c == Draw(2, 1, nil) || c == Draw(1, 2, nil) {
		t.Error("the case does not follow its seed and number")
	}
	if got := Draw(1, 1, []Work{{"rr", 3}}).Work; got != (Work{"rr", 3}) {
		t.Errorf("drew %v", got)
	}
}

// pretend runs a survey in virtual time. Each trial takes a second, and gives what f makes of its
// case's number.
func pretend(ctx context.Context, t *testing.T, cases int, work string, f func(number int, t *trial) (outcome, error)) (*SurveyReport, error) {
	s := Survey{
		Cases: cases, Seed: 7, Runs: 5, Stacks: contenders(t, Tuning{Arm: "default"}), Works: []Work{{work, 1}},
		Command: func(Case, int) string { return "again" },
	}
	findings := s.draw()
	report, err := s.runWith(ctx, 2, func(t *trial, ctx context.Context) (outcome, error) {
		select {
		case <-time.After(time.Second):
			return f(1+slices.IndexFunc(findings, func(f *Finding) bool { return f.Seed == t.plan.Seed }), t)
		case <-ctx.Done():
			return outcome{}, ctx.Err()
		}
	}, func(Progress) {})
	report.Machine = Machine{"6.1", "amd64", 2, "go1.26"}
	return report, err
}

func gives(m metric, value float64) outcome {
	return outcome{samples: []sample{{m.key: value, retransmits.key: 1}}}
}

func TestASurveyRepeatsWhatLooksBadAndListsItFirst(t *testing.T) {
	const want = `Linux 6.1, amd64, 2 cores, go1.26
survey of 7 cases with --seed 7; a score below 1 is worse than the baseline

none  case 5, send: goodput of utcp 0, kernel 0; resent 1 and 1; behind in 0 of 3 runs
      utcp delivered nothing in 3 of 3 runs
      kernel delivered nothing in 3 of 3 runs
      again

0.00  case 4, send: goodput of utcp -, kernel 1 Mbit/s; resent - and 1; behind in 5 of 5 runs
      utcp failed in 5 of 5 runs: reset
      again

0.50  case 7, send: goodput of utcp 500 kbit/s, kernel 1 Mbit/s; resent 1 and 1; behind in 8 of 15 runs
      the runs disagree, so this score may be chance
      again

0.89  case 3, send: goodput of utcp 899 kbit/s, kernel 1 Mbit/s; resent 1 and 1; behind in 5 of 5 runs
      again

1.00  case 2, send: goodput of utcp 1 Mbit/s, kernel 1 Mbit/s; resent 1 and 1; behind in 1 of 3 runs
      again

1.00  case 6, send: goodput of utcp 1 Mbit/s, kernel 1 Mbit/s; resent 1 and 1
      the emulator may have held kernel back in 1 of 1 run: late
      again

2.00  case 1, send: goodput of utcp 2 Mbit/s, kernel 1 Mbit/s; resent 1 and 1
      again

3 of 7 cases scored under 0.9, and 1 could not be scored; the worst score is 0.00, and the median 0.89
`
	synctest.Test(t, func(t *testing.T) {
		report, err := pretend(t.Context(), t, 7, "send", func(number int, t *trial) (outcome, error) {
			o := gives(goodput, 1e6)
			switch own := t.stack.Name == "utcp"; {
			case own && number == 1:
				o = gives(goodput, 2e6)
			case own && (number == 2 && t.run == 0 || number == 3):
				o = gives(goodput, 899e3)
			case own && number == 7 && t.run%2 == 0:
				o = gives(goodput, 500e3)
			case own && number == 4:
				return outcome{}, errors.New("reset")
			case number == 5:
				o = gives(goodput, 0)
			case !own && number == 6:
				o.complaints = []string{"late"}
			}
			return o, nil
		})
		var text strings.Builder
		if err := errors.Join(err, report.WriteText(&text)); err != nil || text.String() != want {
			t.Errorf("got %v and\n%s", err, &text)
		}
		if len(report.Warnings) != 1 || !strings.Contains(report.Warnings[0], "limit in 1 case") {
			t.Errorf("warnings: %q", report.Warnings)
		}
	})
}

func TestALongerWaitScoresLowerAndALateRunIsReplaced(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		late := make(chan bool, 1)
		late <- true
		report, err := pretend(t.Context(), t, 1, "web", func(_ int, t *trial) (outcome, error) {
			if t.stack.Name == "utcp" {
				return gives(mean, 4), nil
			}
			select {
			case <-late:
				return outcome{[]sample{{mean.key: 9}}, []string{"late"}}, nil
			default:
				return gives(mean, 1), nil
			}
		})
		var out bytes.Buffer
		var got struct {
			Seed, Behind int
			Cases        []struct {
				Case, Runs        int
				Score             float64
				Workload, Command string
				Notes             []string
				Results           []struct {
					Stack   string
					Metrics map[string]struct{ Max float64 }
				}
			}
		}
		if err := errors.Join(err, report.WriteJSON(&out), json.Unmarshal(out.Bytes(), &got)); err != nil {
			t.Fatal(err)
		}
		const want = "{7 1 [{1 5 0.25 web again [] [{utcp map[mean_seconds:{4} retransmits:{1}]} {kernel map[mean_seconds:{1} retransmits:{1}]}]}]}"
		if fmt.Sprint(got) != want || len(late) > 0 {
			t.Errorf("got %v", got)
		}
	})
}

func TestASurveyRunsManyAtOnceButNotTooMany(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var mu sync.Mutex
		trials, load := map[time.Time]int{}, map[time.Time]int64{}
		_, err := pretend(t.Context(), t, 100, "send", func(number int, t *trial) (outcome, error) {
			mu.Lock()
			defer mu.Unlock()
			trials[time.Now()]++
			load[time.Now()] += min(Draw(7, number, t.plan.Works).load("cubic"), 2*usableLoad)
			return gives(goodput, 1), nil
		})
		most := 0
		for at, n := range trials {
			if most = max(most, n); load[at] > 2*usableLoad {
				t.Errorf("%d trials with a load of %d", n, load[at])
			}
		}
		if err != nil || most < 12 {
			t.Errorf("%v; at most %d at once", err, most)
		}
	})
}

func TestAnInterruptedSurveyKeepsWhatItHas(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		ctx, cancel := context.WithCancel(t.Context())
		defer cancel()
		const cases = 200
		var trials [cases + 1]atomic.Int32
		report, err := pretend(ctx, t, cases, "send", func(number int, t *trial) (outcome, error) {
			if trials[number].Add(1) == 2 { // both stacks have run this case
				cancel()
			}
			return gives(goodput, float64(len(t.stack.Name))), nil // utcp is behind
		})
		if n := len(report.Findings); !errors.Is(err, context.Canceled) || n == 0 || n == cases || !strings.Contains(fmt.Sprint(report.Warnings), "ended early") {
			t.Fatalf("%v, %d findings, %q", err, n, report.Warnings)
		}
		for _, f := range report.Findings {
			if notes := f.notes(); len(notes) != 1 || !strings.Contains(notes[0], "before this case had all its runs") {
				t.Errorf("case %d: %q", f.Number, notes)
			}
		}
	})
}

func TestASurveyWithNoScoreIsAnError(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		report, err := pretend(t.Context(), t, 2, "send", func(int, *trial) (outcome, error) { return outcome{}, errors.New("no TUN") })
		var text strings.Builder
		if err == nil || report.WriteText(&text) != nil || !strings.Contains(text.String(), "kernel failed in 3 of 3 runs: no TUN") {
			t.Errorf("got %v and\n%s", err, &text)
		}
	})
}
