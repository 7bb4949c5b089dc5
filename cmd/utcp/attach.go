package main

import (
	"fmt"
	"net/netip"
	"strings"

	"github.com/spf13/cobra"

	"github.com/utcp-stack/utcp/internal/tool/attach"
)

func init() { commands = append(commands, newAttachCommand) }

func newAttachCommand() *cobra.Command {
	var (
		config attach.Config
		opts   attach.Options
		addrs  []string
	)
	cmd := &cobra.Command{
		Use:   "attach --nic NAME",
		Short: "Connect a TUN device to a NIC's network",
		Long: `Attach makes a persistent TUN device that one user can open without root, and
connects it to a NIC's network: behind NAT, or with --addr as a host of its own
on the LAN. It needs Linux and root, and lasts until 'utcp detach' or a reboot.`,
		Example: `  sudo utcp attach --nic eth0
  sudo utcp attach --nic eth0 --addr 192.168.1.50 --user alice
  utcp attach --nic eth0 --dry-run`,
		Args: cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			for _, text := range addrs {
				addr, err := netip.ParseAddr(strings.TrimSpace(text))
				if err != nil {
					return usageError{fmt.Errorf("--addr %q: want an IP address with no prefix length, such as 192.168.1.50", text)}
				}
				config.Addrs = append(config.Addrs, addr)
			}
			if err := config.Validate(); err != nil {
				return usageError{err}
			}
			report, err := attach.Attach(config, opts)
			printAttachReport(cmd, report, opts)
			if err == nil && (!opts.DryRun || len(report.Steps) == 0) {
				fmt.Fprintln(cmd.ErrOrStderr(), describeAttachment(report))
			}
			return err
		},
	}
	flags := cmd.Flags()
	flags.StringVar(&config.NIC, "nic", "", "the `NAME` of the NIC whose network to join (required)")
	flags.StringVar(&config.Name, "name", attach.DefaultName, "the `NAME` of the TUN device")
	flags.StringVar(&config.User, "user", "", "the `USER`, by name or ID, who may open the device (default: whoever ran sudo)")
	flags.StringSliceVar(&addrs, "addr", nil, "an unused `IP` address of the LAN for the stack, instead of NAT; may be repeated")
	flags.BoolVar(&opts.DryRun, "dry-run", false, "print the steps and change nothing")
	return cmd
}

// printAttachReport treats the steps of a dry run as data, and of a real one as progress.
func printAttachReport(cmd *cobra.Command, report attach.Report, opts attach.Options) {
	for _, step := range report.Steps {
		if opts.DryRun {
			fmt.Fprintln(cmd.OutOrStdout(), "would", step)
		} else {
			fmt.Fprintln(cmd.ErrOrStderr(), step)
		}
	}
	for _, warning := range report.Warnings {
		fmt.Fprintln(cmd.ErrOrStderr(), "warning:", warning)
	}
}

func describeAttachment(report attach.Report) string {
	a, state, mode := report.Attachment, "now", "on the LAN"
	if len(report.Steps) == 0 {
		state = "already"
	}
	if a.NAT {
		mode = "behind NAT"
	}
	var addrs []string
	for _, addr := range a.Addrs {
		addrs = append(addrs, addr.String())
	}
	return fmt.Sprintf("%s is %s attached to %s, %s as %s.", a.Name, state, a.NIC, mode, strings.Join(addrs, " and "))
}
