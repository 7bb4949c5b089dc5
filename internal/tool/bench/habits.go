package bench

import (
	"fmt"
	"time"

	"github.com/utcp-stack/utcp/internal/tool/units"
)

// Habits are how the application writes and reads.
type Habits struct {
	// WriteSize is the size of each Write of bulk data. Zero is 128 KiB.
	WriteSize units.Size
	// ReadRate, if set, is the fastest that each connection's bulk data is read.
	ReadRate units.Rate
	// BurstSize and Pause shape the workload "bursts".
	BurstSize units.Size
	Pause     time.Duration
	// DatagramSize is the payload of each UDP datagram.
	DatagramSize units.Size
	// BusyGoroutines is how many compute in the workload "rr-busy".
	BusyGoroutines int
}

const (
	maxWrite    = 256 << 20
	maxDatagram = 65507 // over IPv4
	maxBusy     = 1024
)

func (h Habits) validate(works []Work) error {
	if h.WriteSize > maxWrite {
		return fmt.Errorf("the size of a write is %v: use at most %v", h.WriteSize, units.Size(maxWrite))
	}
	for _, w := range works {
		if w.Name == "bursts" && (h.BurstSize < 1 || h.BurstSize > maxWrite/units.Size(w.Conns)) {
			return fmt.Errorf("the size of a burst is %v: use from 1 B to %v on all connections together", h.BurstSize, units.Size(maxWrite))
		}
		if workloads[w.Name].datagrams && (h.DatagramSize < 1 || h.DatagramSize > maxDatagram) {
			return fmt.Errorf("the size of a datagram is %d bytes: use from 1 to %d", int64(h.DatagramSize), maxDatagram)
		}
		if w.Name == "rr-busy" && (h.BusyGoroutines < 1 || h.BusyGoroutines > maxBusy) {
			return fmt.Errorf("the number of busy goroutines is %d: use from 1 to %d", h.BusyGoroutines, maxBusy)
		}
	}
	return nil
}

func (h Habits) settings() settings {
	return settings{
		{h.WriteSize > 0, "writes of " + h.WriteSize.String(), "write_bytes", h.WriteSize},
		{h.ReadRate > 0, "reading at " + h.ReadRate.String(), "read_bits_per_second", h.ReadRate},
		{h.BurstSize > 0, "bursts of " + h.BurstSize.String(), "burst_bytes", h.BurstSize},
		{h.Pause > 0, "pauses of " + units.FormatDuration(h.Pause), "pause_seconds", h.Pause.Seconds()},
		{h.DatagramSize > 0, "datagrams of " + h.DatagramSize.String(), "datagram_bytes", h.DatagramSize},
		{h.BusyGoroutines > 0, plural(h.BusyGoroutines, "busy goroutine"), "busy_goroutines", h.BusyGoroutines},
	}
}
