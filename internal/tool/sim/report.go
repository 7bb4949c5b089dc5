package sim

import (
	"encoding/json"
	"fmt"
	"io"
	"math"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"text/tabwriter"

	"github.com/utcp-stack/utcp/internal/tool/figure"
)

// A Report is the outcome of an experiment.
type Report struct {
	experiment string
	Cases      []*Case
}

// A Case is one table: the same path and traffic under each arm.
type Case struct {
	Name    string   `json:"case"`
	Results []Result `json:"arms"`

	experiment string
	stem       string // of its files' names
	figures    []namedFigure
}

type namedFigure struct {
	name string
	figure.Figure
}

// A Result is one column. All of a case have the same statistics in the same order.
type Result struct {
	Arm    string
	Values []Value
	trial  *trial
}

// newCase adds one of that many cases.
func (r *Report) newCase(name string, of int) *Case {
	c := &Case{Name: name, experiment: r.experiment, stem: r.experiment}
	if of > 1 {
		c.stem += "-" + strconv.Itoa(len(r.Cases)+1)
	}
	r.Cases = append(r.Cases, c)
	return c
}

func (c *Case) title() string { return strings.TrimSuffix(c.experiment+": "+c.Name, ": ") }

// add puts the experiment's own values above those of every trial.
func (c *Case) add(t *trial, own []Value) {
	c.Results = append(c.Results, Result{t.arm, append(own, t.values()...), t})
}

func (c *Case) addFigure(suffix string, f figure.Figure) {
	if f != nil {
		c.figures = append(c.figures, namedFigure{strings.TrimSuffix(c.stem+"-"+suffix, "-") + ".svg", f})
	}
}

// bars draws a group for each statistic, with a bar for each arm. It returns nil if none has a value.
func (c *Case) bars(unit string, keys ...string) figure.Figure {
	chart := figure.BarChart{Title: c.title(), YLabel: unit}
	heading := ""
	for i, v := range c.Results[0].Values {
		name := heading + " " + strings.TrimSpace(v.Label)
		if !v.isDetail() {
			heading, name = v.Label, v.Label
		}
		if !slices.Contains(keys, v.Key) {
			continue
		}
		group := figure.Group{Name: name}
		for _, result := range c.Results {
			if n := result.Values[i].Number; !math.IsNaN(n) {
				group.Bars = append(group.Bars, figure.Bar{Name: result.Arm, Value: n})
			}
		}
		if len(group.Bars) > 0 {
			chart.Groups = append(chart.Groups, group)
		}
	}
	if len(chart.Groups) == 0 {
		return nil
	}
	return chart
}

// isDetail reports that the value belongs to the heading above it.
func (v Value) isDetail() bool { return strings.HasPrefix(v.Label, " ") }

// WriteTables writes a table for each case. It leaves out the rows that are zero for every arm.
func (r *Report) WriteTables(w io.Writer) error {
	table := tabwriter.NewWriter(w, 0, 0, 2, ' ', 0)
	for n, c := range r.Cases {
		if n > 0 {
			fmt.Fprintln(table)
		}
		fmt.Fprint(table, c.title())
		for _, result := range c.Results {
			fmt.Fprint(table, "\t", result.Arm)
		}
		fmt.Fprintln(table)
		for i, v := range c.Results[0].Values {
			if !slices.ContainsFunc(c.Results, func(r Result) bool { return r.Values[i].Number > 0 }) && v.Key != "retransmits" {
				continue
			}
			fmt.Fprint(table, v.Label)
			for _, result := range c.Results {
				fmt.Fprintf(table, "\t%*s", len(result.Arm), result.Values[i].format())
			}
			fmt.Fprintln(table)
		}
	}
	return table.Flush()
}

// format shows three digits, and all of a whole number.
func (v Value) format() string {
	switch n := v.Number; {
	case math.IsNaN(n):
		return "-"
	case n >= 100 || n == math.Trunc(n):
		return strconv.FormatFloat(n, 'f', 0, 64)
	case n >= 10:
		return strconv.FormatFloat(n, 'f', 1, 64)
	default:
		return strconv.FormatFloat(n, 'f', 2, 64)
	}
}

// MarshalJSON writes the arm's name and every value, with null for those that are missing.
func (r Result) MarshalJSON() ([]byte, error) {
	fields := map[string]any{"arm": r.Arm}
	for _, v := range r.Values {
		if fields[v.Key] = nil; !math.IsNaN(v.Number) {
			fields[v.Key] = math.Round(v.Number*1000) / 1000
		}
	}
	return json.Marshal(fields)
}

// Saved says what [Report.Save] wrote.
type Saved struct {
	Figures, Captures []string // the files' paths
	Cut               bool     // some capture reached [CaptureLimit]
}

// Save writes the figures, and for each case and arm a capture at the sender, into dir.
func (r *Report) Save(dir string) (saved Saved, err error) {
	if err := os.MkdirAll(dir, 0o777); err != nil {
		return saved, err
	}
	for _, c := range r.Cases {
		for _, f := range c.figures {
			path := filepath.Join(dir, f.name)
			if err := figure.Save(path, f); err != nil {
				return saved, fmt.Errorf("%s: %w", f.name, err)
			}
			saved.Figures = append(saved.Figures, path)
		}
		for _, result := range c.Results {
			// An arm has passed arm.Parse, so its only trouble is the colon, on Windows.
			path := filepath.Join(dir, c.stem+"-"+strings.ReplaceAll(result.Arm, ":", "_")+".pcap")
			if err := os.WriteFile(path, result.trial.capture.file.Bytes(), 0o666); err != nil {
				return saved, err
			}
			saved.Captures, saved.Cut = append(saved.Captures, path), saved.Cut || result.trial.capture.cut
		}
	}
	return saved, nil
}
