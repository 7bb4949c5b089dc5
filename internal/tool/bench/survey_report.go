package bench

import (
	"bytes"
	"cmp"
	"encoding/json"
	"fmt"
	"io"
	"slices"
	"strings"
)

// A SurveyReport is what a survey found.
type SurveyReport struct {
	Machine Machine `json:"machine"`
	Seed    uint64  `json:"seed"`
	Drawn   int     `json:"drawn"`
	// Behind and Unscored count the findings with a bad score, and with none.
	Behind   int `json:"behind"`
	Unscored int `json:"unscored"`
	// Findings start with those that have no score, and go on from the worst.
	Findings []*Finding `json:"cases"`
	Warnings []string   `json:"warnings"`
}

func (s Survey) report(findings []*Finding) *SurveyReport {
	r := &SurveyReport{Machine: thisMachine(), Seed: s.Seed, Drawn: s.Cases, Warnings: caveats(s.Stacks)}
	r.Findings = slices.DeleteFunc(findings, func(f *Finding) bool { return len(f.rounds) == 0 })
	rank := func(f *Finding) float64 {
		if score, scored := f.score(); scored {
			return score
		}
		return -1
	}
	slices.SortStableFunc(r.Findings, func(a, b *Finding) int { return cmp.Compare(rank(a), rank(b)) })
	settled, strained := 0, 0
	for _, f := range r.Findings {
		f.Command = s.Command(f.Case, max(s.Runs, len(f.rounds)))
		if score, scored := f.score(); !scored {
			r.Unscored++
		} else if score < goodScore {
			r.Behind++
		}
		if f.Settled {
			settled++
		}
		if f.strained() {
			strained++
		}
	}
	if strained > 0 {
		r.Warnings = append(r.Warnings, fmt.Sprintf("the emulator may have been the limit in %s: is the machine busy?", plural(strained, "case")))
	}
	if settled < s.Cases {
		r.Warnings = append(r.Warnings, fmt.Sprintf("it ended early: of %s, %d had all their runs and %d had some",
			plural(s.Cases, "case"), settled, len(r.Findings)-settled))
	}
	return r
}

// WriteText lists the cases, and sums them up.
func (r *SurveyReport) WriteText(w io.Writer) error {
	var text bytes.Buffer
	fmt.Fprintf(&text, "%v\nsurvey of %s with --seed %d; a score below 1 is worse than the baseline\n",
		r.Machine, plural(r.Drawn, "case"), r.Seed)
	const indent = "\n      "
	for _, f := range r.Findings {
		fmt.Fprintf(&text, "\n%s\n", strings.Join(slices.Concat([]string{f.headline()}, f.notes(), []string{f.Command}), indent))
	}
	fmt.Fprintf(&text, "\n%d of %s scored under %v", r.Behind, plural(len(r.Findings), "case"), goodScore)
	if r.Unscored > 0 {
		fmt.Fprintf(&text, ", and %d could not be scored", r.Unscored)
	}
	if scored := r.Findings[r.Unscored:]; len(scored) > 0 {
		fmt.Fprintf(&text, "; the worst score is %s, and the median %s", scored[0].scoreText(), scored[(len(scored)-1)/2].scoreText())
	}
	fmt.Fprintln(&text)
	_, err := text.WriteTo(w)
	return err
}

func (f *Finding) scoreText() string {
	switch score, scored := f.score(); {
	case !scored:
		return "none"
	case score < goodScore:
		return fmt.Sprintf("%.2f", min(score, goodScore-0.01)) // not rounded up into a good one
	default:
		return fmt.Sprintf("%.2f", score)
	}
}

// headline gives the score, and the figures that it comes from.
func (f *Finding) headline() string {
	own, base, main := f.result(0), f.result(1), f.Work.main()
	text := fmt.Sprintf("%s  case %d, %v: %s of %s %s, %s %s; resent %s and %s", f.scoreText(), f.Number, f.Work,
		main.heading, own.Stack, own.median(main), base.Stack, base.median(main), own.median(retransmits), base.median(retransmits))
	if len(f.rounds) > 1 {
		text += fmt.Sprintf("; behind in %d of %d runs", f.behind(), len(f.rounds))
	}
	return text
}

// WriteJSON writes the report as docs/bench.md describes it.
func (r *SurveyReport) WriteJSON(w io.Writer) error { return writeJSON(w, r) }

// MarshalJSON uses the keys of a [Report] for what they have in common.
func (f *Finding) MarshalJSON() ([]byte, error) {
	var score *float64
	if s, scored := f.score(); scored {
		score = &s
	}
	return json.Marshal(struct {
		Number int      `json:"case"`
		Score  *float64 `json:"score"`
		Work
		Path        Path           `json:"path"`
		Peer        Peer           `json:"peer,omitzero"`
		Application map[string]any `json:"application,omitempty"`
		Seconds     float64        `json:"seconds"`
		Runs        int            `json:"runs"`
		RunsBehind  int            `json:"runs_behind"`
		Results     []Result       `json:"results"`
		Notes       []string       `json:"notes"`
		Command     string         `json:"command"`
	}{
		f.Number, score, f.Work, f.Path, f.Peer, f.Habits.settings().addTo(map[string]any{}), f.Duration.Seconds(),
		len(f.rounds), f.behind(), []Result{f.result(0), f.result(1)}, f.notes(), f.Command,
	})
}
