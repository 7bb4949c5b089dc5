package cli

import (
	"testing"

	"github.com/utcp-stack/utcp/scripts/compat"
)

func TestReleasedBenchJSON(t *testing.T) {
	l := newLab(t)
	facts := compat.Facts{}
	for name, flags := range map[string]string{
		"direct": "--work send:2,recv:2,rr,crr,web,idle:200 --time 100ms",
		"sweep":  "--work share --sweep rtt=1ms,2ms --time 300ms",
	} {
		p := l.command("bench --json --runs 1 " + flags)
		p.run(0)
		must(t, facts.AddJSON(name, p.stdout.Bytes()))
	}
	// These depend on the machine: its load, and whether /proc/slabinfo can be read.
	for _, name := range []string{"direct .warnings[]", "sweep .warnings[]", "direct .results[idle].ratio"} {
		delete(facts, name)
	}
	facts.Hold(t, "bench-json.txt")
}
