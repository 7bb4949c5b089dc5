package sim

import (
	"fmt"
	"math/rand/v2"
	"slices"
	"time"

	"github.com/utcp-stack/utcp/internal/tool/units"
	"github.com/utcp-stack/utcp/internal/tool/virtualtime"
	"github.com/utcp-stack/utcp/tun/netem"
)

// A path is the link of a trial, and all that is done to the data on it.
type path struct {
	settings         *Settings
	link             *virtualtime.Link
	forward, reverse netem.Path

	drop, dropAgain     units.Segments
	segments            int // the highest number seen
	lastAt              time.Duration
	random              *rand.Rand
	inBurst             bool
	packets, lost, held int64

	stallNext, stalled bool
}

func newPath(s *Settings, w *virtualtime.World, sender, receiver *virtualtime.Device) (*path, error) {
	p := &path{settings: s, dropAgain: slices.Clone(s.DropAgain)}
	p.forward = netem.Path{
		Rate: int64(s.Rate), Queue: s.queue(), MarkAbove: int(s.Mark), Delay: s.RTT / 2, Jitter: s.Jitter, Script: p.script,
	}
	p.reverse = netem.Path{Delay: s.RTT - s.RTT/2, Loss: float64(s.AckLoss)}
	p.reseed(0)
	var err error
	p.link, err = w.Join(sender, receiver, p.forward, p.reverse)
	return p, err
}

// reseed starts the luck of one connection. Its nth packet then meets the same luck in every arm,
// whatever the arm did before, so that few connections suffice to tell arms apart.
func (p *path) reseed(connection int) {
	p.random, p.inBurst = p.settings.random(connection, forPath), false
}

// The uses of chance, which draw from separate streams.
const (
	forPath = iota
	forTraffic
	uses
)

func (s *Settings) random(connection, use int) *rand.Rand {
	return rand.New(rand.NewPCG(s.Seed, uint64(connection*uses+use)))
}

func (p *path) script(packet netem.Packet) (action netem.Action) {
	p.stall(len(packet.Data))
	if packet.Segment == 0 && !packet.Retransmission {
		return action // no data
	}
	p.packets++
	p.segments = max(p.segments, packet.Segment)
	action.Drop = p.lose(packet.Time)
	hold := p.random.Float64() < float64(p.settings.Reorder)
	if !packet.Retransmission {
		action.Drop = action.Drop || has(p.drop, packet.Segment)
		hold = hold || has(p.settings.Hold, packet.Segment)
	} else if i, found := slices.BinarySearch(p.dropAgain, packet.Segment); found {
		action.Drop, p.dropAgain = true, slices.Delete(p.dropAgain, i, i+1)
	}
	if action.Drop {
		p.lost++
	} else if hold {
		p.held++
		action.Delay = p.settings.reorderDelay()
	}
	return action
}

func has(set units.Segments, n int) bool {
	_, found := slices.BinarySearch(set, n)
	return found
}

// lose is Gilbert's model, except that half a round trip of silence ends a burst. A burst counted
// in packets alone would outlast any back-off, and a few endless waits would decide every mean.
func (p *path) lose(now time.Duration) bool {
	loss, burst := float64(p.settings.Loss), p.settings.Burst
	chance := loss / (burst * (1 - loss))
	switch {
	case burst == 1:
		chance = loss
	case p.inBurst && now-p.lastAt < p.settings.RTT/2:
		chance = 1 - 1/burst
	}
	p.inBurst, p.lastAt = p.random.Float64() < chance, now
	return p.inBurst
}

// stall makes the delay spike: one packet takes that long to cross the bottleneck, and the others
// queue behind it, as when a radio link retries.
func (p *path) stall(size int) {
	if !p.stallNext && !p.stalled {
		return
	}
	forward := p.forward
	if p.stallNext {
		forward.Rate = min(forward.Rate, int64(float64(8*size)/p.settings.Spike.Seconds()))
	}
	p.stalled, p.stallNext = p.stallNext, false
	_ = p.link.Set(forward, p.reverse) // Join has accepted all but the rate, which is positive
}

// checkScript reports a scripted fault that found no packet to strike.
func (p *path) checkScript() error {
	for _, n := range slices.Concat(p.drop, p.settings.Hold) {
		if n > p.segments {
			return fmt.Errorf("there is no segment %d to drop or hold: the last is %d", n, p.segments)
		}
	}
	return nil
}
