package bench

import (
	"fmt"
	"slices"
	"strings"
)

// goodScore is the least that does not count as being behind.
const goodScore = 0.9

// A Finding is what a survey learned of one case.
type Finding struct {
	Number int
	Case
	Command string
	// Settled is false if the survey ended before the case had all its runs.
	Settled bool

	stacks [2]Stack // the contender, then its baseline
	rounds []round
}

// A round is one run of each of the two stacks, with the same seed.
type round [2]*reading

// A reading is the result of one trial: a sample or an error.
type reading struct {
	sample     sample
	complaints []string
	err        error
}

// merit is the main figure, turned over if lower is better. A failure has none.
func (r *reading) merit(m metric) float64 {
	value := r.sample[m.key]
	if m.lowerIsBetter && value > 0 {
		return 1 / value
	}
	return value
}

// score is the contender's median merit over the baseline's. There is none if the baseline mostly
// failed or delivered nothing.
func (f *Finding) score() (score float64, scored bool) {
	var medians [2]float64
	for side := range medians {
		var merits []float64
		for _, r := range f.rounds {
			merits = append(merits, r[side].merit(f.Work.main()))
		}
		medians[side] = summarize(merits).Median
	}
	if medians[1] <= 0 {
		return 0, false
	}
	return medians[0] / medians[1], true
}

// behind counts the rounds that the contender lost. If it is not all of them, chance has a part.
func (f *Finding) behind() (rounds int) {
	for _, r := range f.rounds {
		if m := f.Work.main(); r[0].merit(m) < goodScore*r[1].merit(m) {
			rounds++
		}
	}
	return rounds
}

// runsNeeded returns how many rounds the case should have, going by those so far. A bad one gets
// three, then the usual number, and then three times that unless it was behind in every one.
func (f *Finding) runsNeeded(usual int) int {
	score, scored := f.score()
	switch had := len(f.rounds); {
	case scored && score >= goodScore:
		return had
	case had < 3 || !scored:
		return min(3, usual)
	case had < usual || f.behind() == had:
		return usual
	}
	return 3 * usual
}

// result sums up the runs of one side that did not fail.
func (f *Finding) result(side int) Result {
	result := Result{Work: f.Work, Stack: f.stacks[side].Name, Baseline: f.stacks[1].Name, Metrics: map[string]Summary{}}
	for _, r := range f.rounds {
		result.add(r[side].sample)
	}
	return result
}

// notes says all that a reader should know before trusting the score.
func (f *Finding) notes() []string {
	notes := []string{}
	for side, stack := range f.stacks {
		note := func(what string, happened func(*reading) (bool, string)) {
			count, example := 0, ""
			for _, r := range f.rounds {
				if yes, detail := happened(r[side]); yes {
					count, example = count+1, detail
				}
			}
			if count > 0 {
				notes = append(notes, fmt.Sprintf(what+" in %d of %s%s", stack.Name, count, plural(len(f.rounds), "run"), example))
			}
		}
		note("%s failed", func(r *reading) (bool, string) { return r.err != nil, fmt.Sprint(": ", r.err) })
		note("%s delivered nothing", func(r *reading) (bool, string) { return r.err == nil && r.merit(f.Work.main()) == 0, "" })
		note("the emulator may have held %s back", func(r *reading) (bool, string) {
			return len(r.complaints) > 0, ": " + strings.Join(r.complaints, ", ")
		})
	}
	if score, scored := f.score(); scored && score < goodScore && 3*f.behind() <= 2*len(f.rounds) {
		notes = append(notes, "the runs disagree, so this score may be chance")
	}
	if !f.Settled {
		notes = append(notes, "the survey ended before this case had all its runs")
	}
	return notes
}

func (f *Finding) strained() bool {
	return slices.ContainsFunc(f.rounds, func(r round) bool { return len(r[0].complaints)+len(r[1].complaints) > 0 })
}
