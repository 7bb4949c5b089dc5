package bench

import (
	"math"
	"time"
)

// A survey runs at once as many trials as the machine can carry with ease. It reckons their load in
// thousandths of a core.
const (
	loadOfCore    = 1000
	usableLoad    = 750 // of each core; the rest keeps the emulator and the stacks on time
	loadOfTrial   = 20  // for its two processes, which also bounds their number
	timeForPacket = 40 * time.Microsecond
)

// load guesses what one trial of the case takes. A guess that is too low shows as lateness.
func (c Case) load(congestion string) int64 {
	load := loadOfTrial + c.packetsPerSecond(congestion)*timeForPacket.Seconds()*loadOfCore
	// The shorter the round trip, the less of a wait for a core it takes to spoil the result.
	load += loadOfCore * float64(200*time.Microsecond) / float64(c.Path.trip())
	return int64(load)
}

// packetsPerSecond returns the least of the limits on the rate of data packets.
func (c Case) packetsPerSecond(congestion string) float64 {
	p, conns := c.Path, float64(c.Work.Conns)
	perTrip := func(packets float64) float64 { return conns * packets / p.trip().Seconds() }
	limit := p.Rate.BytesPerSecond() / MTU
	lower := func(applies bool, to float64) {
		if applies {
			limit = min(limit, to)
		}
	}
	if c.Work.Name == "rr" || c.Work.Name == "crr" {
		return perTrip(2) // they are too small for the rate to matter
	}
	lower(c.Work.Name == "web", perTrip(meanResponse/MTU))
	lower(c.Work.Name == "bursts", conns*float64(c.Habits.BurstSize)/MTU/(c.Habits.Pause+p.RTT).Seconds())
	lower(p.Police > 0, p.Police.BytesPerSecond()/MTU)
	lower(c.Habits.ReadRate > 0, conns*c.Habits.ReadRate.BytesPerSecond()/MTU)
	lower(c.Peer.Buffer > 0, perTrip(float64(c.Peer.Buffer)/MTU))
	lower(c.Peer.NoWindowScaling, perTrip(math.MaxUint16/MTU))
	// A window that answers to loss stays near one over the root of its frequency.
	lower(p.Loss > 0 && congestion != "bbr", perTrip(2*math.Sqrt(max(p.LossBurst, 1)/float64(p.Loss))))
	if c.Habits.WriteSize > 0 {
		limit *= max(1, MTU/float64(c.Habits.WriteSize))
	}
	return limit
}
