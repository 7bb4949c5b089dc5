package stack

import (
	"cmp"
	"fmt"
	"time"
)

// Limits bounds the tables of a stack that peers can fill. A field that is zero has its default.
//
// A full table makes way for a newcomer. It gives up the idlest entry of the source address that has
// the most, so a client that floods it loses only its own.
type Limits struct {
	// Requests is how many calls of InterceptTCP, and how many of InterceptPing, may be waiting to
	// answer; 1,024 by default. One that makes way has its context ended, and its client hears nothing.
	Requests int
	// RequestTimeout is how long such a call has to answer; two minutes by default.
	RequestTimeout time.Duration
	// UDPFlows is how many flows InterceptUDP may have. The default is 16,384, or fewer under a small
	// MemoryLimit.
	UDPFlows int
	// UDPIdle ends a flow that has had no datagram either way for that long; two minutes by default.
	UDPIdle time.Duration
	// Orphans is how many connections may wait for their peers after the program has closed them. One
	// is as idle as it is old, and is reset to make way. The default is 65,536, or fewer under a small MemoryLimit.
	Orphans int
	// TimeWait is how many connections may be in TIME-WAIT; the next one skips that state. The default
	// is 16,384, or fewer under a small MemoryLimit.
	TimeWait int
}

func (l Limits) validate() error {
	for _, f := range []struct {
		name     string
		negative bool
	}{
		{"Requests", l.Requests < 0}, {"RequestTimeout", l.RequestTimeout < 0}, {"UDPFlows", l.UDPFlows < 0},
		{"UDPIdle", l.UDPIdle < 0}, {"Orphans", l.Orphans < 0}, {"TimeWait", l.TimeWait < 0},
	} {
		if f.negative {
			return fmt.Errorf("Config.Limits.%s is negative: use 0 for the default", f.name)
		}
	}
	return nil
}

func (l Limits) withDefaults(memory int64) Limits {
	// A flow, or a connection that the program has closed, takes memory that the budget cannot refuse.
	scaled := func(bytesEach int64, least, most int64) int { return int(min(max(memory/bytesEach, least), most)) }
	return Limits{
		Requests:       cmp.Or(l.Requests, 1024),
		RequestTimeout: cmp.Or(l.RequestTimeout, 2*time.Minute), // as long as a client goes on sending SYNs
		UDPFlows:       cmp.Or(l.UDPFlows, scaled(smallDatagram, 1024, 16384)),
		UDPIdle:        min(cmp.Or(l.UDPIdle, 2*time.Minute), 1<<61), // RFC 4787 REQ-5
		Orphans:        cmp.Or(l.Orphans, scaled(2<<10, 4096, 65536)),
		TimeWait:       cmp.Or(l.TimeWait, scaled(4<<10, 1024, 16384)), // fewer than the ephemeral ports
	}
}
