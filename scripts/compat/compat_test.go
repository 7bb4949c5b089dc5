package compat

import (
	"slices"
	"testing"

	"github.com/spf13/cobra"
)

func TestWhatBrokeIsNamed(t *testing.T) {
	root, get := &cobra.Command{Use: "utcp"}, &cobra.Command{Use: "get"}
	root.AddCommand(get)
	get.Flags().StringP("output", "o", "", "")
	get.Flags().Int("added", 0, "")
	f := Flags(root)
	if err := f.AddJSON("sim", []byte(`{"cases": [{"rate": "1M", "added": 1, "time": null}]}`)); err != nil {
		t.Fatal(err)
	}
	got := f.broken(`utcp get: command
utcp put: command
utcp get --output: string
utcp get -o: --other
sim .cases[].time: number
sim .cases[].rate: number
sim .cases[].loss: number
`)
	want := []string{
		"utcp put has been removed", "utcp get -o has changed from --other to --output",
		"sim .cases[].rate has changed from number to string", "sim .cases[].loss has been removed",
	}
	if !slices.Equal(got, want) {
		t.Errorf("got %q", got)
	}
}
