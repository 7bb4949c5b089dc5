package bench

import (
	"context"
	"errors"
	"fmt"
	"runtime"
	"slices"
	"sync"
	"time"

	"golang.org/x/sync/semaphore"
)

// A Survey sets a stack against its baseline on cases drawn at random, to find where it does worst.
type Survey struct {
	Cases int
	Seed  uint64
	// Stacks has the contenders, which take the cases in turn, and their baselines.
	Stacks []Stack
	// Works, if set, are the only ones drawn.
	Works []Work
	// Runs is how often a case is run if it looks bad every time.
	Runs int
	// Duration, if set, replaces the length of run that each case asks for.
	Duration time.Duration
	// Command returns the command line that runs a case again.
	Command func(c Case, runs int) string
	// WorkerArgs are as in a [Plan].
	WorkerArgs []string
}

const (
	maxCases = 10000
	// surveyPatience is short because the last trial to stall holds up the whole report.
	// A trial also gets some round trips, to finish the exchanges that it has begun.
	surveyPatience = 30 * time.Second
)

// Validate reports the first thing in the survey that cannot work.
func (s Survey) Validate() error {
	if s.Cases < 1 || s.Cases > maxCases {
		return fmt.Errorf("the number of cases is %d: use 1 to %d", s.Cases, maxCases)
	}
	for _, w := range s.Works {
		if !slices.Contains([]string{"send", "recv", "bursts", "web", "rr", "crr"}, w.Name) {
			return fmt.Errorf("a survey cannot score %s: use send, recv, bursts, web, rr or crr", w.Name)
		}
	}
	if len(s.pairs()) == 0 {
		return errors.New("a survey needs a stack and its baseline")
	}
	for _, f := range s.draw() {
		if err := s.plan(f).Validate(); err != nil {
			return err
		}
	}
	return nil
}

// pairs returns each contender with its baseline.
func (s Survey) pairs() (pairs [][2]Stack) {
	for _, own := range s.Stacks {
		i := slices.IndexFunc(s.Stacks, func(o Stack) bool { return o.Name == own.Baseline })
		if i >= 0 && own.Name != own.Baseline {
			pairs = append(pairs, [2]Stack{own, s.Stacks[i]})
		}
	}
	return pairs
}

func (s Survey) draw() []*Finding {
	pairs, findings := s.pairs(), make([]*Finding, s.Cases)
	for i := range findings {
		f := &Finding{Number: i + 1, Case: Draw(s.Seed, i+1, s.Works), stacks: pairs[i%len(pairs)]}
		if s.Duration > 0 {
			f.Duration = s.Duration
		}
		findings[i] = f
	}
	return findings
}

func (s Survey) plan(f *Finding) Plan {
	return Plan{
		Stacks: f.stacks[:], Works: []Work{f.Work}, Paths: []Path{f.Path}, Peer: f.Peer, Habits: f.Habits,
		Runs: s.Runs, Duration: f.Duration, Seed: f.Seed, WorkerArgs: s.WorkerArgs,
		patience: surveyPatience + 30*f.Path.trip(), crowded: true,
	}
}

// Run carries out the survey. The process must be inside a sandbox. A trial that fails is a finding
// and not an error. If ctx ends, the report has the cases that both stacks have run.
func (s Survey) Run(ctx context.Context, progress func(Progress)) (*SurveyReport, error) {
	if err := s.Validate(); err != nil {
		return new(SurveyReport), err
	}
	if err := checkKernel(s.Stacks); err != nil {
		return new(SurveyReport), err
	}
	return s.runWith(ctx, runtime.GOMAXPROCS(0), (*trial).perform, progress)
}

// A surveyor is a survey under way.
type surveyor struct {
	Survey
	perform  func(*trial, context.Context) (outcome, error)
	capacity int64
	machine  *semaphore.Weighted // of load
}

func (s Survey) runWith(ctx context.Context, cores int, perform func(*trial, context.Context) (outcome, error), progress func(Progress)) (*SurveyReport, error) {
	v := surveyor{Survey: s, perform: perform, capacity: int64(cores) * usableLoad}
	v.machine = semaphore.NewWeighted(v.capacity)
	findings := s.draw()
	// A case starts earlier the longer it is, so that the survey does not end by waiting for one.
	place := func(f *Finding) int { return f.Number - 2*int(f.Duration.Seconds()) }
	order := slices.SortedStableFunc(slices.Values(findings), func(a, b *Finding) int { return place(a) - place(b) })
	// Only so many are open at once, so that what an interrupted survey prints is mostly settled.
	open := make(chan struct{}, v.capacity/loadOfTrial)
	var cases sync.WaitGroup
	var mu sync.Mutex
	done := 0
	for _, f := range order {
		open <- struct{}{}
		cases.Go(func() {
			defer func() { <-open }()
			if f.Settled = v.examine(ctx, f); f.Settled {
				mu.Lock()
				defer mu.Unlock()
				done++
				progress(Progress{done, s.Cases, f.headline()})
			}
		})
	}
	cases.Wait()
	report := s.report(findings)
	switch {
	case done < s.Cases:
		return report, context.Cause(ctx)
	case report.Unscored == s.Cases:
		return report, errors.New("no case could be scored")
	}
	return report, nil
}

// examine runs a case until it has had all the runs that it needs, and reports whether it got that
// far.
func (v *surveyor) examine(ctx context.Context, f *Finding) bool {
	plan := v.plan(f)
	for runs := 1; runs > len(f.rounds); runs = f.runsNeeded(v.Runs) {
		first := len(f.rounds)
		rounds := make([]round, runs-first)
		var trials sync.WaitGroup
		for i := range rounds {
			for side, stack := range f.stacks {
				t := trial{plan: &plan, stack: stack, work: f.Work, path: &f.Path, run: first + i}
				trials.Go(func() { rounds[i][side] = v.measure(ctx, t, f.load(stack.Congestion)) })
			}
		}
		trials.Wait()
		f.rounds = append(f.rounds, slices.DeleteFunc(rounds, func(r round) bool { return r[0] == nil || r[1] == nil })...)
		if len(f.rounds) < runs {
			return false
		}
	}
	return true
}

// measure returns nil if ctx ends first. If the emulator was late, it tries once more with more of
// the machine to itself.
func (v *surveyor) measure(ctx context.Context, t trial, load int64) *reading {
	r := v.try(ctx, t, load)
	if r != nil && len(r.complaints) > 0 {
		return v.try(ctx, t, max(2*load, usableLoad/2))
	}
	return r
}

func (v *surveyor) try(ctx context.Context, t trial, load int64) *reading {
	load = min(load, v.capacity)
	if v.machine.Acquire(ctx, load) != nil {
		return nil
	}
	defer v.machine.Release(load)
	switch o, err := v.perform(&t, ctx); {
	case err == nil:
		return &reading{sample: o.samples[0], complaints: o.complaints}
	case ctx.Err() == nil:
		return &reading{err: err}
	}
	return nil
}
