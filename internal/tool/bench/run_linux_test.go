package bench

import (
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"github.com/utcp-stack/utcp/internal/sandbox/sandboxtest"
)

var workerArgs = []string{"worker"}

func TestMain(m *testing.M) {
	if !slices.Equal(os.Args[1:], workerArgs) {
		sandboxtest.Main(m)
	}
	drivers := Drivers()
	drivers["refusing"] = func(Job) (Host, error) { return Host{}, errors.New("no such card") }
	drivers["crashing"] = func(Job) (Host, error) { panic("out of cheese") }
	if err := Serve(os.Stdin, os.Stdout, drivers); err != nil {
		fmt.Fprintln(os.Stderr, err)
		os.Exit(1)
	}
}

// tiny uses Reno, which every kernel has.
func tiny(t *testing.T, works ...Work) Plan {
	sandboxtest.Require(t)
	return Plan{
		Stacks: contenders(t, Tuning{Arm: "default+reno"}), Works: works,
		Runs: 1, Duration: 20 * time.Millisecond, WorkerArgs: workerArgs,
	}
}

func mustRun(t *testing.T, plan Plan, results int) []Result {
	t.Helper()
	var last Progress
	report, err := Run(t.Context(), plan, func(p Progress) { last = p })
	if err != nil {
		t.Fatal(err)
	}
	if len(report.Results) != results || last.Done == 0 || last.Done != last.Total {
		t.Fatalf("want %d results; got %+v after %+v", results, report.Results, last)
	}
	return report.Results
}

func TestEachWorkloadOnADirectLink(t *testing.T) {
	for _, work := range []Work{{"send", 2}, {"recv", 2}, {"rr", 1}, {"crr", 2}, {"web", 2}, {"idle", 200}} {
		t.Run(work.Name, func(t *testing.T) {
			for _, r := range mustRun(t, tiny(t, work), 2) {
				if _, known := socketSize(); work.Name == "idle" && r.Stack == r.Baseline && !known {
					continue
				}
				for _, m := range workloads[work.Name].metrics {
					if len(r.Metrics[m.key].Runs) != 1 {
						t.Errorf("%s has no %s", r.Stack, m.key)
					}
				}
				if value := r.Metrics[work.main().key].Median; value <= 0 {
					t.Errorf("%s: %s is %v", r.Stack, work.main().key, value)
				}
			}
		})
	}
}

func TestTuningsCarryData(t *testing.T) {
	plan := tiny(t, Work{"send", 2})
	base := plan.Stacks[0]
	plan.Stacks = nil
	for i, tuning := range []Tuning{{Batched: true}, {Queues: 2, BusyPoll: time.Microsecond}} {
		tuning.Arm = base.Tuning.Arm
		base.Name, base.Tuning = fmt.Sprint("tuning", i), tuning
		plan.Stacks = append(plan.Stacks, base)
	}
	plan.ProfileDir = filepath.Join(t.TempDir(), "profiles")
	for _, r := range mustRun(t, plan, 2) {
		if r.Metrics[goodput.key].Median <= 0 {
			t.Errorf("%s moved nothing", r.Stack)
		}
		if profile, err := os.ReadFile(filepath.Join(plan.ProfileDir, "send_2-"+r.Stack+"-1.prof")); len(profile) == 0 {
			t.Errorf("%s has no profile: %v", r.Stack, err)
		}
	}
}

func TestAPathDelaysAndItsLossesAreCounted(t *testing.T) {
	// Every exchange is finished, so however slow the machine some 500 segments are sent.
	plan := tiny(t, Work{"web", 32})
	plan.Paths = []Path{{Rate: 100e6, RTT: 2 * time.Millisecond, Loss: 0.03}}
	for _, r := range mustRun(t, plan, 2) {
		if resent := r.Metrics[retransmits.key].Median; resent == 0 {
			t.Errorf("%s resent nothing", r.Stack)
		}
		if median := r.Metrics[p50.key].Median; median < plan.Paths[0].RTT.Seconds() {
			t.Errorf("%s: %v s is less than the path's round trip", r.Stack, median)
		}
	}
}

func TestSharesMakeAWhole(t *testing.T) {
	plan := tiny(t, Work{"share", 1})
	plan.Paths = []Path{{Rate: 20e6, RTT: 2 * time.Millisecond}}
	results := mustRun(t, plan, 2)
	own, rival := results[0], results[1]
	if rival.Stack != "kernel:reno beside utcp:default+reno" || own.Baseline != rival.Stack {
		t.Errorf("%q ran against %q, and beside %q", own.Stack, own.Baseline, rival.Stack)
	}
	if whole := own.Metrics[share.key].Median + rival.Metrics[share.key].Median; !(whole > 0.999 && whole < 1.001) {
		t.Errorf("the shares add up to %v", whole)
	}
}

func TestFailuresNameTheirCause(t *testing.T) {
	for want, spoil := range map[string]func(*Stack){
		"no such card":                   func(s *Stack) { s.Driver = "refusing" },
		"out of cheese":                  func(s *Stack) { s.Driver = "crashing" },
		`no congestion control "absent"`: func(s *Stack) { s.Congestion = "absent" },
	} {
		plan := tiny(t, Work{"rr", 1})
		spoil(&plan.Stacks[0])
		if _, err := Run(t.Context(), plan, func(Progress) {}); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %s", err, want)
		}
		wantNoChildren(t)
	}
}

func TestInterruptionKeepsWhatWasMeasured(t *testing.T) {
	ctx, cancel := context.WithCancel(t.Context())
	defer cancel()
	report, err := Run(ctx, tiny(t, Work{"rr", 1}), func(Progress) { cancel() })
	if !errors.Is(err, context.Canceled) || len(report.Results) != 1 {
		t.Errorf("got %v, and %d results", err, len(report.Results))
	}
	wantNoChildren(t)
}

func wantNoChildren(t *testing.T) {
	t.Helper()
	if pid, err := unix.Wait4(-1, nil, unix.WNOHANG, nil); !errors.Is(err, unix.ECHILD) {
		t.Errorf("a process was left: %d, %v", pid, err)
	}
}
