package bench

import (
	"slices"
	"strings"
	"testing"
)

func TestStacksTakeTurns(t *testing.T) {
	plan := Plan{Runs: 3, Works: []Work{{"rr", 1}}, Stacks: contenders(t, Tuning{Arm: "default"})}
	var got []string
	for _, trial := range plan.trials() {
		got = append(got, trial.stack.Name)
	}
	if want := []string{"utcp", "kernel", "kernel", "utcp", "utcp", "kernel"}; !slices.Equal(got, want) {
		t.Errorf("got %v, want %v", got, want)
	}
}

func TestTheKernelGetsTheSameCongestionControl(t *testing.T) {
	var got []string
	for _, s := range contenders(t, Tuning{Arm: "default"}, Tuning{Arm: "paper"}, Tuning{Arm: "tahoe"}, Tuning{Arm: "tahoe+bbr"}) {
		got = append(got, s.Name+" "+s.Congestion+" "+s.Baseline)
	}
	want := []string{
		"utcp cubic kernel", "utcp:paper cubic kernel", "utcp:tahoe reno kernel:reno", "utcp:tahoe+bbr bbr kernel:bbr",
		"kernel cubic kernel", "kernel:reno reno kernel:reno", "kernel:bbr bbr kernel:bbr",
	}
	if !slices.Equal(got, want) {
		t.Errorf("got %q, want %q", got, want)
	}
}

func TestTheKernelsBBRIsVersionOne(t *testing.T) {
	if s := contenders(t, Tuning{Arm: "default+bbr1"})[0]; s.Congestion != "bbr" || s.Baseline != "kernel:bbr" || s.Caveat != "" {
		t.Errorf("%+v", s)
	}
	warnings := newReport(Plan{Stacks: contenders(t, Tuning{Arm: "default+bbr"}, Tuning{Arm: "paper+bbr"})}).Warnings
	if len(warnings) != 1 || !strings.Contains(warnings[0], "version 3") {
		t.Errorf("warnings: %q", warnings)
	}
}
