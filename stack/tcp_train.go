package stack

import (
	"time"

	"github.com/utcp-stack/utcp/stack/internal/device"
)

const (
	// trainGap is the longest pause between two writes of one train.
	trainGap = 50 * time.Microsecond
	// trainLead is how long a train must have run before its writes are gathered.
	trainLead = 4 * time.Millisecond
	// maxTrainLength lets a long train live through a few pauses, which may be only the scheduler's.
	maxTrainLength = 4 * trainLead
	// gatherDelay is the longest that gathered data waits, if the train ends without a sign.
	gatherDelay = time.Millisecond
	// maxGathered fits in one write to the device at any usual MTU.
	maxGathered = 62 << 10
)

// A train is a run of writes that follow one another closely, as when TLS sends a large body. Each
// write to a TUN costs a system call and wakes the peer, so the writes of a train share them.
//
// No one can tell which write is the last, and that one then waits for an ACK, a Read, a Close or
// gatherDelay. So only a long train is gathered: a lone write or a short burst never waits, and no
// train is slowed by more than a quarter.
type train struct {
	lastAt   uint32 // when the last write returned, in microseconds
	length   uint16 // how long it has run, likewise, less what its pauses have cost
	gathered uint16 // bytes written since anything was last sent
}

func microseconds(d time.Duration) uint32 { return uint32(d / time.Microsecond) }

// begin is told of each write, and reports whether it is part of a long train.
func (t *train) begin(now time.Duration) bool {
	pause, lead := microseconds(now)-t.lastAt, microseconds(trainLead)
	if pause <= microseconds(trainGap) {
		return uint32(t.length) >= lead
	}
	t.lastAt, t.length = microseconds(now), t.length-uint16(min(max(pause, lead), uint32(t.length)))
	return false
}

// end is told when that write returns.
func (t *train) end(now time.Duration) {
	t.length += uint16(min(microseconds(now)-t.lastAt, microseconds(maxTrainLength)-uint32(t.length)))
	t.lastAt = microseconds(now)
}

// gather counts n bytes, and reports whether they may wait for as many again.
func (t *train) gather(n int) bool {
	if int(t.gathered)+2*n > maxGathered {
		return false
	}
	t.gathered += uint16(n)
	return true
}

// writeGathered takes all of p as part of a train, or as much as there is room for.
func (c *TCPConn) writeGathered(p []byte, poller *device.Poller, now time.Duration) (int, error) {
	n, err := c.m.Write(p)
	if n == len(p) && c.train.gather(n) {
		c.alarms().Arm(&c.alarm, now+gatherDelay)
	} else if n > 0 {
		c.sendAndCollect(poller)
	}
	return n, err
}

// endTrain sends what has been gathered, since the application has turned to reading.
func (c *TCPConn) endTrain() {
	if c.train.length = 0; c.train.gathered > 0 {
		c.advance()
	}
}
