package main

import (
	"fmt"
	"io"
	"os"

	"github.com/spf13/cobra"

	"github.com/utcp-stack/utcp/internal/sandbox"
	"github.com/utcp-stack/utcp/internal/tool/demo"
	"github.com/utcp-stack/utcp/internal/tool/units"
)

func init() { commands = append(commands, newDemoCommand) }

// demoNetworks are tried in order.
var demoNetworks = struct{ kernel, memory func() (*demo.Network, error) }{sandboxedKernel, demo.Memory}

func newDemoCommand() *cobra.Command {
	return &cobra.Command{
		Use:   "demo",
		Short: "Move files between utcp and the kernel over a lossy path",
		Long: `Demo moves a file over HTTP each way between utcp and the Linux kernel, across a
path that loses packets, and checks the hashes. It then puts six scripted faults
in utcp's way, and prints what each recovery mechanism did.

It makes its own network namespaces, through a user namespace when not root, and
leaves nothing behind. Where no TUN device can be had, it says so and runs between
two utcp stacks in memory.`,
		Example: "  utcp demo",
		Args:    cobra.NoArgs,
		RunE:    runDemo,
	}
}

// sandboxedKernel returns only in a process with a network of its own, or with the reason why not.
func sandboxedKernel() (*demo.Network, error) {
	if !sandbox.Inside() {
		code, err := sandbox.Reexec()
		if err != nil {
			return nil, err
		}
		os.Exit(code)
	}
	return demo.Kernel()
}

func runDemo(cmd *cobra.Command, _ []string) error {
	network, err := demoNetworks.kernel()
	if err != nil {
		fmt.Fprintf(cmd.ErrOrStderr(), "utcp: %v\nRunning between two utcp stacks in memory instead.\n\n", err)
		if network, err = demoNetworks.memory(); err != nil {
			return err
		}
	}
	defer network.Close()

	out, faults := cmd.OutOrStdout(), 0
	fmt.Fprintf(out, "%s\n\nA file over HTTP each way, at %v with a round trip of %s, %v random loss and a short queue:\n",
		network.Layout, demo.Rate, units.FormatDuration(2*demo.Delay), demo.Loss)
	did, err := network.Run(cmd.Context(), demo.Observer{
		Transfer: func(t demo.Transfer) {
			fmt.Fprintf(out, "  %-13s  %v  %11v  %d packets lost  SHA-256 %x matches\n", t.From+" to "+t.To, t.Size, t.Rate, t.Lost, t.SHA256[:6])
		},
		Fault: func(description string) {
			if faults++; faults == 1 {
				fmt.Fprintln(out, "\nSmall files from utcp, each with one scripted fault, arrive whole when:")
			}
			fmt.Fprintf(out, "  %s\n", description)
		},
	})
	if err == nil {
		printMechanisms(out, did)
	}
	return err
}

func printMechanisms(out io.Writer, did []demo.Mechanism) {
	fmt.Fprintf(out, "\n%-53s  %6s  %8s\n", "What utcp did as the sender:", "random", "scripted")
	for _, m := range did {
		fmt.Fprintf(out, "  %-16s  %-33s  %6d  %8d\n", m.Name, m.Counts, m.Random, m.Scripted)
	}
}
