package cli

import (
	"reflect"
	"strings"
	"testing"

	"github.com/spf13/cobra"

	"github.com/utcp-stack/utcp/internal/tool/bench"
)

func parse(t *testing.T, line string) (*Flags, bench.Plan) {
	t.Helper()
	f, cmd := new(Flags), &cobra.Command{Use: "bench"}
	f.Register(cmd, nil)
	if err := cmd.ParseFlags(strings.Fields(line)[1:]); err != nil {
		t.Fatalf("%s: %v", line, err)
	}
	plan, err := f.Plan()
	if err == nil {
		err = f.Validate(plan)
	}
	if err != nil {
		t.Fatalf("%s: %v", line, err)
	}
	return f, plan
}

func TestACasesCommandGivesTheSameCase(t *testing.T) {
	f, original := parse(t, "bench --survey 1 --json --profile default,paper --kernel-congestion reno --batched")
	survey := f.survey(original)
	for number := range 500 {
		want := bench.Draw(3, number, nil)
		line := survey.Command(want, survey.Runs)
		again, p := parse(t, line)
		got := bench.Case{Work: p.Works[0], Path: p.Paths[0], Peer: p.Peer, Habits: p.Habits, Duration: p.Duration, Seed: p.Seed}
		if got != want || len(p.Works) != 1 || p.Runs != surveyRuns || !reflect.DeepEqual(p.Stacks, original.Stacks) || again.surveying() {
			t.Fatalf("%s\ngives %+v\nnot   %+v", line, p, want)
		}
	}
}

func TestOnlyASurveyTakesAFreshSeed(t *testing.T) {
	seeds := map[uint64]bool{}
	for range 3 {
		f, plan := parse(t, "bench --survey 1")
		seeds[f.survey(plan).Seed] = true
	}
	f, given := parse(t, "bench --survey 1 --seed 1")
	if _, plain := parse(t, "bench"); len(seeds) == 1 || f.survey(given).Seed != 1 || plain.Seed != 1 {
		t.Errorf("fresh seeds %v, given %d, without a survey %d", seeds, f.survey(given).Seed, plain.Seed)
	}
}

func TestACommandKeepsTheUsersTextAsText(t *testing.T) {
	f, plan := parse(t, "bench --survey 1 --kernel-congestion a';$b")
	if line := f.survey(plan).Command(bench.Draw(1, 1, nil), 1); !strings.HasSuffix(line, ` --kernel-congestion 'a'\'';$b'`) {
		t.Error(line)
	}
}
