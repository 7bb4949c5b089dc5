//go:build linux

package main

import (
	"bytes"
	"encoding/json"
	"os"
	"slices"
	"testing"

	"github.com/utcp-stack/utcp/internal/sandbox/sandboxtest"
	"github.com/utcp-stack/utcp/internal/tool/bench"
)

func TestMain(m *testing.M) {
	if slices.Equal(os.Args[1:], []string{"worker"}) {
		main()
		return
	}
	sandboxtest.Main(m)
}

func TestEveryStackMovesData(t *testing.T) {
	sandboxtest.Require(t)
	for flag, want := range map[string][]string{
		"--wireguard=false": {"utcp", "kernel", "gvisor", "gvisor-reno"},
		"--wireguard=true":  {"utcp", "netstack", "cipher"},
	} {
		var out bytes.Buffer
		cmd := newCommand()
		cmd.SetArgs([]string{flag, "--work=send", "--runs=1", "--time=20ms", "--json"})
		cmd.SetOut(&out)
		cmd.SetErr(t.Output())
		if err := cmd.ExecuteContext(t.Context()); err != nil {
			t.Fatal(err)
		}
		var report bench.Report
		if err := json.Unmarshal(out.Bytes(), &report); err != nil {
			t.Fatal(err)
		}
		var moved []string
		for _, r := range report.Results {
			if r.Metrics["bits_per_second"].Median > 0 && r.Ratio != nil {
				moved = append(moved, r.Stack)
			}
		}
		if !slices.Equal(moved, want) {
			t.Errorf("%s: %v moved data, want %v", flag, moved, want)
		}
	}
}
