package main

import (
	"fmt"

	"github.com/spf13/cobra"

	"github.com/utcp-stack/utcp/internal/tool/attach"
)

func init() { commands = append(commands, newDetachCommand) }

func newDetachCommand() *cobra.Command {
	var (
		name string
		opts attach.Options
	)
	cmd := &cobra.Command{
		Use:   "detach",
		Short: "Undo 'utcp attach'",
		Long: `Detach deletes the TUN device of 'utcp attach' and puts back what that changed,
also after a run that stopped half way. It needs Linux and root.`,
		Example: `  sudo utcp detach
  utcp detach --name utcp1 --dry-run`,
		Args: cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			report, err := attach.Detach(name, opts)
			printAttachReport(cmd, report, opts)
			switch {
			case err != nil:
			case len(report.Steps) == 0:
				fmt.Fprintln(cmd.ErrOrStderr(), "Nothing to detach.")
			case !opts.DryRun:
				fmt.Fprintf(cmd.ErrOrStderr(), "%s is detached from %s.\n", report.Attachment.Name, report.Attachment.NIC)
			}
			return err
		},
	}
	cmd.Flags().StringVar(&name, "name", "", "the `NAME` of the TUN device (default: the only one attached)")
	cmd.Flags().BoolVar(&opts.DryRun, "dry-run", false, "print the steps and change nothing")
	return cmd
}
