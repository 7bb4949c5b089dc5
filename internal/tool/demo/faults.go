package demo

import (
	"context"
	"errors"
	"time"

	"github.com/utcp-stack/utcp/tcp"
	"github.com/utcp-stack/utcp/tcp/recovery"
	"github.com/utcp-stack/utcp/tun/netem"
)

// A fault is something that random loss seldom brings about, done to one answer from the stack.
type fault struct {
	description string
	size        int // of the file
	script      func(netem.Packet) netem.Action
	tcp         tcp.Config
}

// Sizes of files whose answers take three segments, nine, and several round trips.
const (
	threeSegments = 3500
	nineSegments  = 12000
	manySegments  = 200_000
)

func faults() []fault {
	return []fault{
		{description: "five segments of nine are lost in a row", size: nineSegments, script: netem.DropSegments(4, 5, 6, 7, 8)},
		{description: "the two segments before the last are lost", size: nineSegments, script: netem.DropSegments(7, 8)},
		{description: "the last segment of three is lost", size: threeSegments, script: netem.DropSegments(3)},
		{
			description: "the first segment of three is lost (RACK off, or it would race early retransmit)",
			size:        threeSegments, script: netem.DropSegments(1),
			tcp: tcp.Config{Recovery: recovery.Config{NoRACK: true}},
		},
		{description: "one segment is overtaken, and comes 20 ms late", size: manySegments, script: late(3, 20*time.Millisecond)},
		{
			description: "the path stalls for 500 ms (timestamps off, or they would tell before F-RTO)",
			size:        manySegments, script: stall(500 * time.Millisecond),
			tcp: tcp.Config{NoTimestamps: true},
		},
	}
}

func late(segment int, by time.Duration) func(netem.Packet) netem.Action {
	return func(p netem.Packet) netem.Action {
		if p.Segment != segment || p.Retransmission {
			return netem.Action{}
		}
		return netem.Action{Delay: by}
	}
}

// stall holds all data from the first segment on, and then lets it go in order.
func stall(length time.Duration) func(netem.Packet) netem.Action {
	var release time.Duration
	return func(p netem.Packet) netem.Action {
		if p.Segment == 0 {
			return netem.Action{}
		}
		if release == 0 {
			release = p.Time + length
		}
		release += time.Microsecond
		return netem.Action{Delay: max(release-p.Time, 0)}
	}
}

// inflict serves one file over a path that has the fault, and no other.
func (n *Network) inflict(ctx context.Context, f fault) error {
	// The last file's data must not meet this one's script.
	if err := n.settle(ctx); err != nil {
		return err
	}
	if err := n.link.Set(netem.Path{Delay: Delay, Script: f.script}, netem.Path{Delay: Delay}); err != nil {
		return err
	}
	before, _ := n.link.Stats()
	if _, err := n.serve(ctx, f.tcp, f.size); err != nil {
		return err
	}
	if after, _ := n.link.Stats(); after.ScriptDrops+after.ScriptHeld == before.ScriptDrops+before.ScriptHeld {
		return errors.New("the fault did not happen")
	}
	return nil
}

// settle waits until the stack has nothing left to send or to send again.
func (n *Network) settle(ctx context.Context) error {
	ctx, cancel := context.WithTimeout(ctx, fetchTimeout)
	defer cancel()
	for poll := time.Tick(Delay); n.stack.Stats().Memory > 0; {
		select {
		case <-poll:
		case <-ctx.Done():
			return ctx.Err()
		}
	}
	return nil
}
