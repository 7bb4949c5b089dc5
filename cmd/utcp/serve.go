package main

import (
	"context"
	"errors"
	"fmt"
	"os"

	"github.com/spf13/cobra"

	"github.com/utcp-stack/utcp/internal/tool/fileserver"
	"github.com/utcp-stack/utcp/internal/tool/tunstack"
)

func init() { commands = append(commands, newServeCommand) }

func newServeCommand() *cobra.Command {
	var (
		f    netFlags
		port uint16
	)
	cmd := &cobra.Command{
		Use:   "serve DIR",
		Short: "Serve a directory's files over HTTP",
		Long: `Serve answers HTTP requests with the files under DIR, hidden ones too, until
Ctrl-C. It follows no link that leads out of DIR.` + netHelp,
		Example: `  utcp serve ./public
  utcp serve . --port 80 --log-level info    # log each request
  sudo utcp serve . --addr 10.0.0.2 --host-addr 10.0.0.1/24`,
		RunE: func(cmd *cobra.Command, args []string) error {
			if len(args) != 1 {
				return usageError{errors.New("want one directory to serve, such as ./public")}
			}
			root, err := os.OpenRoot(args[0])
			if err != nil {
				return err
			}
			defer root.Close()
			return f.run(cmd, func(ctx context.Context, n *tunstack.Host) error {
				l, err := n.Listen("tcp", fmt.Sprint(":", port))
				if err != nil {
					return err
				}
				announceListener(cmd, n, l.Addr(), "Serving on http://%v/\n")
				return fileserver.Serve(ctx, l, root, f.config.Logger)
			})
		},
	}
	cmd.Flags().Uint16VarP(&port, "port", "p", 8080, "listen on this `PORT`; 0 is any free one")
	f.register(cmd)
	return cmd
}
