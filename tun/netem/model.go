// Package wire models one direction of an imperfect network path. It has no clock, goroutine or
// lock: packets and the time go in, and packets and the next deadline come out.
package wire

import (
	"encoding/binary"
	"math/rand/v2"
	"time"
)

// A Wire holds the packets that are on their way. Call Send for each packet that enters, and
// Receive, until it returns nil, at the time that Next gives. Times count from any fixed start and
// must not go back.
type Wire struct {
	path   Path
	stream uint64
	random *rand.Rand

	flows      flowTable
	policer    policer
	bottleneck bottleneck
	inBurst    bool          // the bad state of Gilbert's model
	lastDue    time.Duration // of the packets that keep their order
	transit    transit

	stats    Stats
	lateness float64 // the sum, in nanoseconds
}

// New returns a wire that follows a path from [Prepare]. Wires with the same Seed and different
// streams make independent choices.
func New(path Path, stream uint64) *Wire {
	w := &Wire{stream: stream}
	w.Set(path)
	return w
}

// Set changes the path for packets sent from now on.
func (w *Wire) Set(path Path) {
	if w.random == nil || path.Seed != w.path.Seed {
		var seed [32]byte
		binary.LittleEndian.PutUint64(seed[:], path.Seed)
		binary.LittleEndian.PutUint64(seed[8:], w.stream)
		w.random = rand.New(rand.NewChaCha8(seed))
	}
	w.path = path
}

// Send puts a copy of packet on the wire.
func (w *Wire) Send(now time.Duration, packet []byte) {
	p := &w.path
	w.stats.Packets++
	action := w.runScript(now, packet)
	if dropped := w.dropCounter(now, len(packet), action); dropped != nil {
		*dropped++
		return
	}
	f := newFrame(packet)
	congested := p.MarkAbove > 0 && w.bottleneck.backlog(now) > p.MarkAbove
	if (action.Mark || congested) && markCE(f.Packet()) {
		w.stats.Marked++
	}

	due := w.bottleneck.enqueue(now, len(packet), p.Rate) + p.Delay
	if p.Jitter > 0 {
		due += time.Duration(w.random.Int64N(int64(p.Jitter)))
	}
	// Neither jitter nor a fall in Delay lets a packet overtake.
	w.lastDue = max(w.lastDue, due)
	due = w.lastDue
	if action.Delay > 0 {
		w.stats.ScriptHeld++
		due += min(action.Delay, maxDelay)
	}
	if w.chance(p.Reorder) {
		w.stats.Reordered++
		due += p.ReorderDelay
	}
	w.transit.add(f, due, due == w.lastDue)
	if w.chance(p.Duplicate) {
		w.stats.Duplicated++
		w.transit.add(newFrame(f.Packet()), due, due == w.lastDue)
	}
	if w.chance(p.Corrupt) && corrupt(f.Packet(), w.random) {
		w.stats.Corrupted++
	}
}

func (w *Wire) runScript(now time.Duration, packet []byte) Action {
	if w.path.Script == nil {
		return Action{}
	}
	p := Packet{Data: packet, Time: now, Index: int(w.stats.Packets)}
	p.Segment, p.Retransmission = w.flows.number(packet)
	return w.path.Script(p)
}

// dropCounter returns the counter of whatever drops the packet, or nil if it passes.
func (w *Wire) dropCounter(now time.Duration, size int, action Action) *int64 {
	p := &w.path
	switch {
	case action.Drop:
		return &w.stats.ScriptDrops
	case p.MTU > 0 && size > p.MTU:
		return &w.stats.TooBig
	case w.lose():
		return &w.stats.Lost
	case p.PoliceRate > 0 && !w.policer.admit(now, size, p.PoliceRate, p.PoliceBurst):
		return &w.stats.PolicerDrops
	case p.Rate > 0 && !w.bottleneck.fits(now, size, p.Queue):
		return &w.stats.QueueDrops
	}
	return nil
}

// lose follows Gilbert's model: every packet is lost in the bad state, which lasts LossBurst
// packets on average and is entered just often enough to take up the share Loss.
func (w *Wire) lose() bool {
	loss, burst := w.path.Loss, w.path.LossBurst
	switch {
	case burst <= 1 || loss == 0 || loss == 1:
		w.inBurst = false
		return w.chance(loss)
	case w.inBurst:
		w.inBurst = !w.chance(1 / burst)
	default:
		w.inBurst = w.chance(loss / (burst * (1 - loss)))
	}
	return w.inBurst
}

func (w *Wire) chance(p float64) bool { return p > 0 && w.random.Float64() < p }

// Next returns when the next packet arrives, if any is on its way.
func (w *Wire) Next() (time.Duration, bool) {
	if f := w.transit.first(); f != nil {
		return f.due, true
	}
	return 0, false
}

// Receive returns the next packet that has arrived by now, or nil. The caller releases it.
func (w *Wire) Receive(now time.Duration) *Frame {
	f := w.transit.first()
	if f == nil || f.due > now {
		return nil
	}
	w.transit.remove(f)
	w.stats.Delivered++
	w.stats.MaxLateness = max(w.stats.MaxLateness, now-f.due)
	w.lateness += float64(now - f.due)
	return f
}

// Instant reports whether the path lets packets arrive as they are sent.
func (w *Wire) Instant() bool { return w.path.Rate == 0 && w.path.Delay == 0 && w.path.Jitter == 0 }

// Full reports that Send should wait for Receive: packets are piling up behind a receiver that
// does not take them, or the wire holds all the memory that it may.
func (w *Wire) Full(now time.Duration) bool {
	const pile, limit, patience = 1 << 20, 512 << 20, 100 * time.Millisecond
	if w.transit.memory < pile {
		return false
	}
	overdue := now - w.transit.first().due
	return w.transit.memory >= limit || overdue >= patience || overdue >= 0 && w.Instant()
}

// CountDeviceError records a failed read or write at an end of the wire.
func (w *Wire) CountDeviceError() { w.stats.DeviceErrors++ }

// Stats returns the counts so far.
func (w *Wire) Stats() Stats {
	s := w.stats
	if s.Delivered > 0 {
		s.MeanLateness = time.Duration(w.lateness / float64(s.Delivered))
	}
	return s
}
