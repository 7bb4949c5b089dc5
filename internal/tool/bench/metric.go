package bench

import (
	"fmt"
	"math"
	"slices"
	"strconv"
	"time"

	"github.com/utcp-stack/utcp/internal/tool/units"
)

// A metric is one figure of a trial.
type metric struct {
	key     string // in JSON
	heading string
	format  func(float64) string
	// A chart shows the value times scale, in unit.
	unit          string
	scale         float64
	lowerIsBetter bool
}

var (
	goodput  = metric{key: "bits_per_second", heading: "goodput", format: formatRate, unit: "Mbit/s", scale: 1e-6}
	rate     = metric{key: "per_second", heading: "rate", format: formatPerSecond, unit: "a second", scale: 1}
	mean     = metric{key: "mean_seconds", heading: "mean", format: formatSeconds, unit: "ms", scale: 1e3, lowerIsBetter: true}
	memory   = metric{key: "bytes_per_connection", heading: "memory", format: formatBytes, unit: "bytes", scale: 1, lowerIsBetter: true}
	p50      = metric{key: "p50_seconds", heading: "p50", format: formatSeconds, unit: "ms", scale: 1e3, lowerIsBetter: true}
	cpuPerGB = metric{key: "cpu_seconds_per_gb", heading: "CPU/GB", format: formatSeconds, unit: "s", scale: 1, lowerIsBetter: true}

	p90         = metric{key: "p90_seconds", heading: "p90", format: formatSeconds}
	p99         = metric{key: "p99_seconds", heading: "p99", format: formatSeconds}
	cores       = metric{key: "cpu_cores", heading: "of a core", format: formatShare}
	hashed      = metric{key: "hashed_bits_per_second", heading: "hashed", format: formatRate}
	cpuEach     = metric{key: "cpu_seconds_each", heading: "CPU each", format: formatSeconds}
	retransmits = metric{key: "retransmits", heading: "resent", format: formatCount}
	dsacks      = metric{key: "dsacks", heading: "D-SACKs", format: formatCount}
	share       = metric{key: "share", heading: "share", format: formatShare}
	fairness    = metric{key: "fairness", heading: "Jain", format: func(v float64) string { return fmt.Sprintf("%.3f", v) }}
	minShare    = metric{key: "min_share", heading: "min share", format: formatShare}
	maxShare    = metric{key: "max_share", heading: "max share", format: formatShare}
)

func formatRate(v float64) string    { return units.Rate(v).String() }
func formatShare(v float64) string   { return units.Share(v).String() }
func formatCount(v float64) string   { return strconv.FormatFloat(math.Round(v), 'f', 0, 64) }
func formatBytes(v float64) string   { return formatCount(v) + " B" }
func formatSeconds(v float64) string { return units.FormatDuration(time.Duration(math.Round(v * 1e9))) }
func formatPerSecond(v float64) string {
	if v < 100 {
		return fmt.Sprintf("%.3g/s", v)
	}
	return formatCount(v) + "/s"
}

// A sample is the metrics of one stack in one trial, by key. One that was not measured is missing.
type sample map[string]float64

func (s sample) addBulk(bytes []int64, elapsed, cpu time.Duration) {
	total := float64(sum(bytes))
	s[goodput.key] = total * 8 / elapsed.Seconds()
	if total == 0 {
		return
	}
	s[cpuPerGB.key] = cpu.Seconds() / (total / 1e9)
	if len(bytes) > 1 {
		s[fairness.key] = jain(bytes)
		s[minShare.key] = float64(slices.Min(bytes)) / total
		s[maxShare.key] = float64(slices.Max(bytes)) / total
	}
}

func (s sample) addExchanges(t tally, cpu time.Duration) {
	s[rate.key] = t.PerSecond
	s[cpuEach.key] = cpu.Seconds() / float64(t.Exchanges)
	s[mean.key], s[p50.key] = t.Latency.Mean.Seconds(), t.Latency.P50.Seconds()
	s[p90.key], s[p99.key] = t.Latency.P90.Seconds(), t.Latency.P99.Seconds()
}

// addMemory adds nothing for the kernel if the size of its sockets is not known.
func (s sample) addMemory(growth int64, conns int, attachment Attachment) {
	each := float64(growth) / float64(conns)
	if attachment != Sockets {
		s[memory.key] = each
	} else if size, known := socketSize(); known {
		s[memory.key] = each + float64(size)
	}
}
