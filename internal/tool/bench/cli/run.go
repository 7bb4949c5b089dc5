package cli

import (
	"errors"
	"fmt"
	"io"
	"os"

	"github.com/schollz/progressbar/v3"
	"golang.org/x/term"

	"github.com/utcp-stack/utcp/internal/sandbox"
	"github.com/utcp-stack/utcp/internal/tool/bench"
	"github.com/utcp-stack/utcp/internal/tool/figure"
)

// Run carries out the plan and prints its report, or as much as there is when it fails or is
// interrupted. Outside a sandbox it runs the program again inside one, and exits as that does.
func (f *Flags) Run(plan bench.Plan) error {
	if !sandbox.Inside() {
		code, err := sandbox.Reexec()
		if err != nil {
			return err
		}
		os.Exit(code)
	}
	stderr := f.cmd.ErrOrStderr()
	show, erase := progressOn(stderr)
	report, err := bench.Run(f.cmd.Context(), plan, show)
	erase()
	if len(report.Results) == 0 {
		return err
	}
	if err != nil {
		report.Warnings = append(report.Warnings, "it ended early, so some runs are missing")
	} else if f.svg != "" {
		err = saveChart(f.svg, report)
	}
	write := report.WriteText
	if f.json {
		write = report.WriteJSON
	}
	err = errors.Join(err, write(f.cmd.OutOrStdout()))
	for _, warning := range report.Warnings {
		fmt.Fprintln(stderr, "warning:", warning)
	}
	return err
}

func saveChart(path string, report *bench.Report) error {
	chart, err := report.Chart()
	if err != nil {
		return err
	}
	return figure.Save(path, chart)
}

// progressOn shows a bar on a terminal, and otherwise a line for each trial.
func progressOn(w io.Writer) (show func(bench.Progress), erase func()) {
	if file, ok := w.(*os.File); !ok || !term.IsTerminal(int(file.Fd())) {
		return func(p bench.Progress) { fmt.Fprintf(w, "[%d/%d] %s\n", p.Done, p.Total, p.Text) }, func() {}
	}
	// Failing to draw the bar is no reason to stop.
	bar := progressbar.NewOptions(1, progressbar.OptionSetWriter(w), progressbar.OptionSetWidth(15),
		progressbar.OptionShowDescriptionAtLineEnd(), progressbar.OptionSetRenderBlankState(true),
		progressbar.OptionClearOnFinish())
	return func(p bench.Progress) {
		bar.ChangeMax(p.Total)
		bar.Describe(p.Text)
		_ = bar.Set(p.Done)
	}, func() { _ = bar.Clear() }
}
