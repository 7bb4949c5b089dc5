package bench

import (
	"context"
	"errors"
	"fmt"
	"net"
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
		Habits: Habits{BurstSize: 50e3, Pause: time.Millisecond, DatagramSize: 1009, BusyGoroutines: 2},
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
	for _, work := range []Work{
		{"send", 2}, {"recv", 2}, {"rr", 1}, {"crr", 2}, {"web", 2}, {"bursts", 2}, {"idle", 200},
		{"http", 2}, {"relay-up", 2}, {"udp-recv", 2},
	} {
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

// Each limit is an upper bound, which a slow machine cannot break.
func TestConditionsLimitTheTransfer(t *testing.T) {
	const span = 200 * time.Millisecond
	fast := Path{Rate: 100e6, RTT: 10 * time.Millisecond}
	for name, c := range map[string]struct {
		work string
		set  func(*Plan)
		most float64 // bits a second
	}{
		"a slow reader":       {"recv", func(p *Plan) { p.Habits.ReadRate = 1e6 }, 1.2e6},
		"a small peer":        {"send", func(p *Plan) { p.Peer.Buffer = 8 << 10 }, 8e6},
		"a policer":           {"send", func(p *Plan) { p.Paths[0].Police = 1e6 }, 2e6},
		"a slow way for data": {"recv", func(p *Plan) { p.Paths[0].Rate, p.Paths[0].ReturnRate = 2e6, 100e6 }, 3e6},
	} {
		t.Run(name, func(t *testing.T) {
			plan := tiny(t, Work{c.work, 1})
			plan.Paths, plan.Duration = []Path{fast}, span
			c.set(&plan)
			for _, r := range mustRun(t, plan, 2) {
				if got := r.Metrics[goodput.key].Median; got <= 0 || got > c.most {
					t.Errorf("%s moved %v bits a second", r.Stack, got)
				}
			}
		})
	}
}

func TestThePeerLosesOnlyItsOwnOptions(t *testing.T) {
	plan := tiny(t, Work{"rr", 1})
	plan.Peer = Peer{NoSACK: true, NoTimestamps: true, NoWindowScaling: true}
	ctx, cancel := context.WithCancel(t.Context())
	trial := trial{plan: &plan, stack: plan.Stacks[1], work: plan.Works[0]}
	defer trial.end(cancel)
	if err := trial.launch(ctx); err != nil {
		t.Fatal(err)
	}
	for _, name := range []string{"sack", "timestamps", "window_scaling"} {
		near, err1 := trial.network.near.ReadSysctl("net.ipv4.tcp_" + name)
		far, err2 := trial.network.far.ReadSysctl("net.ipv4.tcp_" + name)
		if err := errors.Join(err1, err2); err != nil || near != "1" || far != "0" {
			t.Errorf("%s is %q here and %q at the peer: %v", name, near, far, err)
		}
	}
}

func TestOutagesStartAfterTheConnectionsAreOpen(t *testing.T) {
	// The path is up for a nanosecond in each hour, so nothing crosses it once outages have begun.
	plan := tiny(t, Work{"rr", 1})
	plan.Paths = []Path{{RTT: time.Millisecond, Outage: time.Hour - 1, OutageEvery: time.Hour}}
	ctx, cancel := context.WithCancel(t.Context())
	trial := plan.trials()[0]
	defer trial.end(cancel)
	if err := errors.Join(trial.launch(ctx), trial.prepare()); err != nil {
		t.Fatal(err)
	}
	if _, err := trial.network.far.DialWith(ctx, net.Dialer{Timeout: 20 * time.Millisecond}, "tcp", kernelAddr.String()+":1"); err == nil {
		t.Fatal("a dial crossed the path")
	}
	if _, back := trial.network.emulator.Stats(); back.Delivered == 0 || back.OutageDrops == 0 {
		t.Errorf("%+v", back)
	}
}

func TestASurveyRunsBothStacks(t *testing.T) {
	plan := tiny(t)
	s := Survey{
		Cases: 2, Seed: 6, Runs: 1, Stacks: plan.Stacks, Works: []Work{{"rr", 1}}, Duration: plan.Duration,
		WorkerArgs: workerArgs, Command: func(Case, int) string { return "" },
	}
	done := 0
	report, err := s.Run(t.Context(), func(p Progress) { done = p.Done })
	if err != nil || done != 2 || len(report.Findings) != 2 {
		t.Fatalf("%v, after %d cases: %+v", err, done, report)
	}
	for _, f := range report.Findings {
		if score, _ := f.score(); score <= 0 {
			t.Errorf("%s: %q", f.headline(), f.notes())
		}
	}
	wantNoChildren(t)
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
	if !errors.Is(err, context.Canceled) || len(report.Results) != 1 || !strings.Contains(fmt.Sprint(report.Warnings), "1 of 2") {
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
