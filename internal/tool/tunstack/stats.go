package tunstack

import (
	"cmp"
	"fmt"
	"io"
	"maps"
	"slices"
	"strings"

	"github.com/utcp-stack/utcp/internal/tool/units"
	"github.com/utcp-stack/utcp/stack"
)

type count struct {
	name string
	n    int64
}

// WriteStats prints a stack's counters for people: totals, each with those of its parts that are
// not zero.
func WriteStats(w io.Writer, s stack.Stats) {
	r := s.TCP.Recovery
	row := func(name, value string) { fmt.Fprintf(w, "%-15s%s\n", name, value) }
	row("sent", fmt.Sprintf("%d bytes, %d segments", s.TCP.BytesSent, s.TCP.SegmentsSent))
	row("received", fmt.Sprintf("%d bytes, %d segments", s.TCP.BytesReceived, s.TCP.SegmentsReceived))
	row("marked lost", sum([]count{
		{"RACK", r.Lost.RACK}, {"dupthresh", r.Lost.DupThresh}, {"FACK", r.Lost.FACK},
		{"early retransmit", r.Lost.EarlyRetransmit}, {"partial ACK", r.Lost.PartialACK},
		{"go-back-N", r.Lost.GoBackN}, {"timeout", r.Lost.Timeout}, {"path MTU", r.Lost.PathMTU},
	}))
	row("retransmitted", sum([]count{
		{"fast", r.Retransmits.Fast}, {"timeout", r.Retransmits.Timeout}, {"slow start", r.Retransmits.SlowStart},
		{"probe", r.Retransmits.Probe}, {"path MTU", r.Retransmits.PathMTU},
	}))
	row("recoveries", fmt.Sprintf("%d, taking %s", r.Recoveries, units.FormatDuration(r.TimeInRecovery)))
	row("timeouts", sum([]count{
		{"open", r.Timeouts.Open}, {"disorder", r.Timeouts.Disorder}, {"CWR", r.Timeouts.CWR},
		{"recovery", r.Timeouts.Recovery}, {"loss", r.Timeouts.Loss},
	}))
	row("undone", sum([]count{{"DSACK", r.Undos.DSACK}, {"timestamps", r.Undos.Timestamps}, {"F-RTO", r.Undos.FRTO}}))
	row("other events", cmp.Or(list([]count{
		{"SACKed", r.SACKed}, {"DSACKs", r.DSACKs}, {"limited transmits", r.LimitedTransmits},
		{"tail probes", r.Probes}, {"repaired by a probe", r.ProbeRepairs}, {"lost retransmissions", r.LostRetransmits},
		{"spurious timeouts", r.SpuriousTimeouts}, {"reorderings", r.Reorderings}, {"renegings", r.Renegings},
		{"ECN reductions", r.ECNReductions}, {"unanswered retransmissions", r.Retransmits.Failed},
		{"SYN cookies", s.CookiesSent},
	}), "none"))
	var drops []count
	for _, reason := range slices.Sorted(maps.Keys(s.Drops)) {
		drops = append(drops, count{reason, s.Drops[reason]})
	}
	row("dropped", sum(drops))
}

func sum(counts []count) string {
	var total int64
	for _, c := range counts {
		total += c.n
	}
	if total == 0 {
		return "0"
	}
	return fmt.Sprintf("%d (%s)", total, list(counts))
}

func list(counts []count) string {
	var parts []string
	for _, c := range counts {
		if c.n != 0 {
			parts = append(parts, fmt.Sprintf("%s %d", c.name, c.n))
		}
	}
	return strings.Join(parts, ", ")
}
