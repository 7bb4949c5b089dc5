package main

import (
	"github.com/spf13/cobra"

	"github.com/utcp-stack/utcp/internal/tool/bench"
	"github.com/utcp-stack/utcp/internal/tool/bench/cli"
)

func init() { commands = append(commands, newBenchCommand) }

func newBenchCommand() *cobra.Command {
	var flags cli.Flags
	cmd := &cobra.Command{
		Use:   "bench",
		Short: "Measure utcp beside the kernel's TCP",
		Long: `Bench runs utcp and the kernel in turn on the same work against a kernel peer,
in network namespaces of its own. It needs Linux, and root or user namespaces.

  send, recv            bulk data to the peer, or from it
  send-small            bulk data in writes of 16 KiB, as TLS makes them
  send-cpu, recv-cpu    the CPU that bulk data takes at a path's rate
  rr                    round trips of one byte
  rr-busy               the same, in a program that computes
  mixed                 the time of a round trip beside a download
  crr                   connect, one round trip, close
  http                  requests to a net/http server
  web                   short responses, timed until the peer has them
  bursts                large responses with pauses between, timed likewise
  relay-up, relay-down  bulk data through io.Copy to a kernel socket, or from one
  idle, relay-idle      memory for each idle connection, or each idle relay
  udp-send, udp-recv    datagrams to the peer, or from it
  share                 utcp and the kernel at once through one bottleneck

The link is direct unless --routed or a flag marked "path" is given. The default
work is send, recv, rr, crr, web and idle; on a path it is send, recv and web; in
a sweep it is send.

--survey draws the path, the peer and the application at random, repeats the
cases on which utcp is behind, and lists each with the command that runs it again.`,
		Example: `  utcp bench                       # about a minute
  utcp bench --routed --work http,relay-up,relay-down,mixed
  utcp bench --work rr --busy-poll 200us
  utcp bench --rate 50M --rtt 50ms --loss 1% --congestion cubic,bbr
  utcp bench --sweep loss=0.01%,0.1%,1%,3% --svg loss.svg
  utcp bench --work share --rate 20M --rtt 40ms --jitter 1ms --time 30s
  utcp bench --survey 200          # about ten minutes`,
		Args: cobra.NoArgs,
		RunE: func(*cobra.Command, []string) error {
			plan, err := flags.Plan()
			if err == nil {
				err = flags.Validate(plan)
			}
			if err != nil {
				return usageError{err}
			}
			return flags.Run(plan)
		},
	}
	flags.Register(cmd, bench.Drivers())
	return cmd
}
