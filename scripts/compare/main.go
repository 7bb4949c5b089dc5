//go:build linux

// Command compare is "utcp bench" with gVisor among the stacks, over a TUN or inside WireGuard.
// It is a module of its own so that utcp does not depend on gVisor. See docs/bench.md.
package main

import (
	"context"
	"fmt"
	"os"
	"os/signal"
	"slices"
	"strings"
	"syscall"

	"github.com/spf13/cobra"

	"github.com/utcp-stack/utcp/internal/tool/bench"
	"github.com/utcp-stack/utcp/internal/tool/bench/cli"
)

func main() {
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	err := newCommand().ExecuteContext(ctx)
	stop()
	if err != nil {
		os.Exit(1)
	}
}

func newCommand() *cobra.Command {
	var (
		flags     cli.Flags
		wireguard bool
		only      []string
		baseline  string
	)
	cmd := &cobra.Command{
		Use:   "compare",
		Short: "Measure utcp beside gVisor and the kernel",
		Example: `  compare --work send,recv,rr --baseline gvisor
  compare --routed --work http,relay-up,relay-down,mixed
  compare --wireguard
  compare --work send --stacks utcp --runs 1 --time 10s --cpu-profile /tmp/profiles`,
		Args:              cobra.NoArgs,
		SilenceUsage:      true,
		CompletionOptions: cobra.CompletionOptions{DisableDefaultCmd: true},
		RunE: func(*cobra.Command, []string) error {
			contenders := withGVisor
			if wireguard {
				contenders, flags.Works = insideWireGuard, []string{"send", "rr"}
			}
			plan, err := flags.Plan()
			if err != nil {
				return err
			}
			if plan.Stacks, err = choose(contenders(plan.Stacks), only, baseline); err != nil {
				return err
			}
			if err := flags.Validate(plan); err != nil {
				return err
			}
			return flags.Run(plan)
		},
	}
	cmd.Flags().BoolVar(&wireguard, "wireguard", false, "run utcp, netstack and the bare cipher inside WireGuard (default work: send, rr)")
	cmd.Flags().StringSliceVar(&only, "stacks", nil, "run only this `LIST` of stacks")
	cmd.Flags().StringVar(&baseline, "baseline", "", "give ratios to the stack of this `NAME` (default: kernel, or netstack)")

	drivers := bench.Drivers()
	drivers["gvisor"], drivers["gvisor-reno"] = openGVisor("cubic", true), openGVisor("reno", false)
	drivers["wg-utcp"], drivers["wg-netstack"], drivers["wg-cipher"] = openTunnelledUTCP, openNetstack, openCipher
	flags.Register(cmd, drivers)
	return cmd
}

// withGVisor adds gVisor, with the same peer and baseline as the first of the stacks.
func withGVisor(stacks []bench.Stack) []bench.Stack {
	for _, name := range []string{"gvisor", "gvisor-reno"} {
		stacks = append(stacks, bench.Stack{
			Name: name, Driver: name, Attachment: bench.TUN, Congestion: stacks[0].Congestion, Baseline: stacks[0].Baseline,
		})
	}
	return stacks
}

// insideWireGuard moves utcp into the tunnel, and replaces the kernel.
func insideWireGuard(stacks []bench.Stack) []bench.Stack {
	stacks = slices.DeleteFunc(stacks, func(s bench.Stack) bool { return s.Attachment == bench.Sockets })
	stacks = append(stacks,
		bench.Stack{Name: "netstack", Driver: "netstack"},
		bench.Stack{Name: "cipher", Driver: "cipher", Only: []bench.Work{
			{Name: "send", Conns: 1}, {Name: "recv", Conns: 1}, {Name: "rr", Conns: 1},
		}})
	for i := range stacks {
		s := &stacks[i]
		s.Driver, s.Attachment, s.Baseline = "wg-"+s.Driver, bench.Tunnel, "netstack"
	}
	return stacks
}

// choose applies --stacks and --baseline.
func choose(stacks []bench.Stack, only []string, baseline string) ([]bench.Stack, error) {
	var names []string
	for _, s := range stacks {
		names = append(names, s.Name)
	}
	for _, name := range append([]string{baseline}, only...) {
		if name != "" && !slices.Contains(names, name) {
			return nil, fmt.Errorf("unknown stack %q: use one of %s", name, strings.Join(names, ", "))
		}
	}
	var chosen []bench.Stack
	for _, s := range stacks {
		if baseline != "" {
			s.Baseline = baseline
		}
		if only == nil || s.Name == baseline || slices.Contains(only, s.Name) {
			chosen = append(chosen, s)
		}
	}
	return chosen, nil
}
