package demo

import "github.com/utcp-stack/utcp/tcp/recovery"

// A Mechanism is one count of what the stack did as a sender.
type Mechanism struct {
	Name, Counts string
	// Random is the count under random loss, and Scripted under the scripted faults.
	Random, Scripted int64
}

// mechanisms reads the counters as they stood after the random loss, and at the end.
func mechanisms(random, end recovery.Stats) []Mechanism {
	row := func(name, counts string, of func(recovery.Stats) int64) Mechanism {
		return Mechanism{name, counts, of(random), of(end) - of(random)}
	}
	type stats = recovery.Stats
	return []Mechanism{
		row("SACK", "segments acknowledged selectively", func(s stats) int64 { return s.SACKed }),
		row("dupthresh", "segments marked lost", func(s stats) int64 { return s.Lost.DupThresh }),
		row("FACK", "segments marked lost", func(s stats) int64 { return s.Lost.FACK }),
		row("early retransmit", "segments marked lost", func(s stats) int64 { return s.Lost.EarlyRetransmit }),
		row("RACK", "segments marked lost", func(s stats) int64 { return s.Lost.RACK }),
		row("TLP", "tail loss probes sent", func(s stats) int64 { return s.Probes }),
		row("PRR", "fast recoveries governed", func(s stats) int64 { return s.Recoveries }),
		row("timer", "retransmission timeouts", func(s stats) int64 { return s.Timeouts.Total() }),
		row("F-RTO", "timeouts found needless", func(s stats) int64 { return s.SpuriousTimeouts }),
		row("undo", "window reductions taken back", func(s stats) int64 { return s.Undos.Total() }),
	}
}
