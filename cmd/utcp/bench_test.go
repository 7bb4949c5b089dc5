package main

import (
	"path/filepath"
	"strings"
	"testing"
)

func TestBenchRefusesMistakes(t *testing.T) {
	for _, c := range []struct{ args, want string }{
		{"--work fly", `unknown workload "fly"`},
		{"--work send:0", "number of connections"},
		{"--work rr,rr:1", "rr is given twice"},
		{"--work share", "needs a bottleneck"},
		{"--work share --rate 0", "needs a bottleneck"},
		{"--work send-cpu --routed", "send-cpu needs a bottleneck"},
		{"--work recv-cpu --rate 0", "recv-cpu needs a bottleneck"},
		{"--work udp-send --rtt 5ms", "only the emulator"},
		{"--work udp-recv:65", "from 1 to 64"},
		{"--work udp-send --write-size 100", "--write-size has no effect"},
		{"--work send --datagram-size 100", "--datagram-size has no effect"},
		{"--datagram-size 0", "size of a datagram"},
		{"--datagram-size 65508", "size of a datagram"},
		{"--work rr --busy-goroutines 2", "--busy-goroutines has no effect"},
		{"--busy-goroutines 0", "number of busy goroutines"},
		{"--survey 5 --work http", "cannot score http"},
		{"--runs 0", "number of runs"},
		{"--time 0", "above zero"},
		{"--loss 100%", "nothing crosses"},
		{"--profile fancy", `"fancy"`},
		{"--congestion pacing", `unknown congestion control "pacing"`},
		{"--congestion aimd:2:0.7", "--kernel-congestion"},
		{"--batched --queues 2", "one queue"},
		{"--sweep rate=1M,2M", "want loss or rtt"},
		{"--sweep rtt=1ms,1ms", "given twice"},
		{"--sweep loss=0,1% --loss 2%", "--sweep sets --loss"},
		{"--survey 0", "number of cases"},
		{"--survey 5 --runs 0", "number of runs"},
		{"--survey 5 --time 0", "above zero"},
		{"--survey 5 --rtt 5ms", "leave out --rtt"},
		{"--survey 5 --work idle", "cannot score idle"},
		{"--survey 5 --svg chart.svg", "no chart"},
		{"--loss-burst 3", "no effect without --loss"},
		{"--loss 1% --loss-burst 0.5", "--loss-burst is 0.5"},
		{"--thin-acks 100%", "100% of ACKs"},
		{"--alt-rate 1M --rate 0", "--alt-rate needs a --rate"},
		{"--alt-rate 1M --alt-every 9s", "longer --time"},
		{"--outage 4s", "--outage-every longer"},
		{"--peer-buffer 100", "4KiB to 1GiB"},
		{"--work rr --read-rate 1M", "--read-rate has no effect"},
		{"--burst-size 0", "size of a burst"},
		{"--write-size 1GB", "size of a write"},
		{"--svg " + filepath.Join("absent", "chart.svg"), "--svg"},
	} {
		var stdout, stderr strings.Builder
		code := run(t.Context(), strings.Fields("bench "+c.args), nil, &stdout, &stderr)
		if code != exitUsage || stdout.Len() > 0 || !strings.Contains(stderr.String(), c.want) {
			t.Errorf("%s: exit %d, %q, %q; want %q", c.args, code, &stdout, &stderr, c.want)
		}
	}
}
