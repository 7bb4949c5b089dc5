package cli

import (
	"errors"
	"fmt"
	"math/rand/v2"
	"regexp"
	"slices"
	"strings"

	"github.com/spf13/pflag"

	"github.com/utcp-stack/utcp/internal/tool/bench"
	"github.com/utcp-stack/utcp/internal/tool/units"
)

// surveyRuns is the default of --runs in a survey, whose bad cases were picked for one bad run.
const surveyRuns = 5

func (f *Flags) surveying() bool { return f.cmd.Flags().Changed("survey") }

// checkSurveyFlags refuses those that a survey would have to ignore.
func (f *Flags) checkSurveyFlags() error {
	if name := f.givenOf(pathGroup, peerGroup, applicationGroup); name != "" {
		return fmt.Errorf("a survey draws its own paths, peers and habits: leave out --%s, or --survey", name)
	}
	if f.cmd.Flags().Changed("time") && f.plan.Duration == 0 {
		return errors.New("the time of a run must be above zero")
	}
	if f.svg != "" || f.plan.ProfileDir != "" {
		return errors.New("a survey makes no chart or profile: add --svg or --cpu-profile to the command of one of its cases")
	}
	return nil
}

// survey returns the survey that the flags ask for, with the plan's stacks.
func (f *Flags) survey(plan bench.Plan) bench.Survey {
	s := bench.Survey{
		Cases: f.cases, Seed: plan.Seed, Runs: plan.Runs, Stacks: plan.Stacks, WorkerArgs: plan.WorkerArgs, Command: f.command,
	}
	changed := f.cmd.Flags().Changed
	if !changed("seed") {
		s.Seed = rand.Uint64N(1e9) // short enough to type
	}
	if !changed("runs") {
		s.Runs = surveyRuns
	}
	if changed("work") {
		s.Works = plan.Works
	}
	if changed("time") {
		s.Duration = plan.Duration
	}
	return s
}

// command returns the command line that runs a case, with the user's own choice of stacks.
func (f *Flags) command(c bench.Case, runs int) string {
	words := []string{f.cmd.CommandPath(), "--work", c.Work.String()}
	add := func(flag *pflag.Flag, value string) {
		switch {
		case flag.NoOptDefVal == "":
			words = append(words, "--"+flag.Name, quote(value))
		case value == flag.NoOptDefVal:
			words = append(words, "--"+flag.Name)
		}
	}

	var drawn conditions
	flags := pflag.NewFlagSet("", pflag.ContinueOnError)
	flags.SortFlags = false
	drawn.register(flags)
	drawn = conditions{c.Path, c.Peer, c.Habits}
	flags.VisitAll(func(flag *pflag.Flag) {
		if value := flag.Value.String(); value != "0" {
			add(flag, strings.NewReplacer(" ", "", "bit/s", "bit", "µ", "u").Replace(value))
		}
	})
	words = append(words, fmt.Sprintf("--time %v --runs %d --seed %d", units.Duration(c.Duration), runs, c.Seed))

	f.cmd.Flags().Visit(func(flag *pflag.Flag) {
		if slices.Contains([]string{"survey", "work", "time", "runs", "seed", "json"}, flag.Name) {
			return
		}
		if list, ok := flag.Value.(pflag.SliceValue); ok {
			add(flag, strings.Join(list.GetSlice(), ","))
		} else {
			add(flag, flag.Value.String())
		}
	})
	return strings.Join(words, " ")
}

var plainWord = regexp.MustCompile(`^[\w%+,./:-]+$`)

// quote makes text one word for a shell.
func quote(text string) string {
	if plainWord.MatchString(text) {
		return text
	}
	return "'" + strings.ReplaceAll(text, "'", `'\''`) + "'"
}
