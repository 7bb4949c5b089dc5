package tcp

import (
	"math/bits"
	"time"

	"github.com/utcp-stack/utcp/internal/header"
	"github.com/utcp-stack/utcp/tcp/internal/flight"
)

const (
	tick = time.Millisecond
	// recentLifetime is how long TS.Recent can be compared with: RFC 7323 section 5.5.
	recentLifetime = 24 * 24 * time.Hour
)

// timestamps is the option of RFC 7323.
type timestamps struct {
	recentAt time.Duration
	slowedAt time.Duration
	recent   uint32 // TS.Recent
	offset   uint32 // hides the clock, and differs between connections (section 7.1)
	shift    uint8  // from slowedAt on, a tick is this many doublings longer
	on       bool
}

func (t *timestamps) clock(now time.Duration) uint32 {
	ticks := now / tick
	if t.shift > 0 && now > t.slowedAt {
		ticks = t.slowedAt/tick + (now-t.slowedAt)/tick>>t.shift
	}
	return uint32(ticks) + t.offset
}

// slow makes a tick about half a round trip, which section 5.4 allows up to a second. It is for a
// path that reorders. There a retransmission overtakes earlier data and moves the peer's TS.Recent
// past it, so that PAWS discards that data, and its retransmission does the same to more. Segments
// that left within a tick of each other cannot do that. Eifel still works, since a retransmission
// leaves a whole round trip after the original.
func (t *timestamps) slow(now, minRTT time.Duration) {
	if ticks := min(minRTT/2, time.Second) / tick; t.shift == 0 && ticks > 1 {
		t.slowedAt, t.shift = now.Truncate(tick), uint8(bits.Len(uint(ticks))-1)
	}
}

func (t *timestamps) put(now time.Duration, h *header.TCP) {
	if t.on {
		h.HasTimestamps, h.TSval, h.TSecr = true, t.clock(now), t.recent
	}
}

// stale is PAWS: section 5.3 R1. A segment without the option passes, since some peers and
// middleboxes leave it off, and refusing those would hang the connection.
func (t *timestamps) stale(now time.Duration, seg *header.Segment) bool {
	return t.on && seg.HasTimestamps && t.older(now, seg.TSval) && !t.overtaken(seg)
}

// older compares a timestamp with TS.Recent, if that means anything. Some peers put zero in their SYN,
// and their real clock only in what follows.
func (t *timestamps) older(now time.Duration, value uint32) bool {
	return int32(value-t.recent) < 0 && t.recent != 0 && now-t.recentAt < recentLifetime
}

// reorderTicks is how far back a timestamp may be for having been overtaken on the way. Wrapping the
// sequence space takes far longer at any rate that a TUN reaches. A bare ACK can put nothing wrong in
// the stream, and gets longer.
const reorderTicks, ackReorderTicks = 100, 1000

// overtaken spares a segment that is only a little late. When data flows both ways a later ACK
// moves TS.Recent past it, and PAWS would turn reordering into loss.
func (t *timestamps) overtaken(seg *header.Segment) bool {
	late := t.recent - seg.TSval
	return late <= reorderTicks || late <= ackReorderTicks && seg.Len() == 0
}

// update is section 5.3 R3.
func (t *timestamps) update(now time.Duration, seg *header.Segment) {
	if t.on && seg.HasTimestamps && !t.older(now, seg.TSval) {
		t.recent, t.recentAt = seg.TSval, now
	}
}

// echo returns the tick that TSecr names, which is zero if that could not be one of ours.
func (t *timestamps) echo(now time.Duration, seg *header.Segment) flight.Tick {
	const oldest = 10 * time.Minute
	if !t.on || !seg.HasTimestamps || seg.TSecr == 0 {
		return flight.Tick{}
	}
	age := time.Duration(t.clock(now) - seg.TSecr)
	start, length := now.Truncate(tick)-age*tick, tick
	if t.shift > 0 && now > t.slowedAt {
		since := (now-t.slowedAt)/tick>>t.shift - age
		if since >= 0 {
			length <<= t.shift
		}
		start = t.slowedAt + since*length
	}
	if start <= 0 || now-start > oldest {
		return flight.Tick{}
	}
	return flight.Tick{Start: start, End: start + length}
}
