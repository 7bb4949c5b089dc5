package bench

import (
	"math"
	"math/rand/v2"
	"strconv"
	"time"

	"github.com/utcp-stack/utcp/internal/tool/units"
)

// The ranges of a survey's paths.
const (
	minRate, maxRate = 100e3, 200e6 // bits a second
	minRTT, maxRTT   = 0.001, 0.8   // seconds
)

// A Case is one draw of a survey.
type Case struct {
	Work     Work
	Path     Path
	Peer     Peer
	Habits   Habits
	Duration time.Duration // of one run
	Seed     uint64        // of the first run
}

// Draw returns the case of that number, whose work is one of works if there are any. Each case
// has dice of its own, so a longer survey starts with the cases of a shorter one.
func Draw(seed uint64, number int, works []Work) Case {
	d := dice{rand.New(rand.NewPCG(seed, uint64(number)))}
	c := Case{Seed: d.Uint64N(1e6), Path: d.path(), Peer: d.peer()}
	if len(works) > 0 {
		c.Work = works[d.IntN(len(works))]
	} else {
		c.Work = d.work(c.Path)
	}
	if c.Work.Name != "send" && c.Work.Name != "recv" {
		// Bursts count packets, so in thin traffic a long one is a run of timeouts, each twice the last.
		c.Path.LossBurst = min(c.Path.LossBurst, 2)
	}
	c.Habits = d.habits(c)
	c.Duration = c.enoughTime()
	return c
}

// dice draw numbers of two digits, which a command line can give exactly.
type dice struct{ *rand.Rand }

func (d dice) chance(p float64) bool { return d.Float64() < p }

// between is as likely to fall in any one decade of the range as in another.
func (d dice) between(low, high float64) float64 {
	return twoDigits(low * math.Pow(high/low, d.Float64()))
}

func twoDigits(v float64) float64 {
	v, _ = strconv.ParseFloat(strconv.FormatFloat(v, 'g', 2, 64), 64) // what was formatted parses
	return v
}

func seconds(s float64) time.Duration { return time.Duration(math.Round(twoDigits(s) * 1e9)) }
func bits(v float64) units.Rate       { return units.Rate(twoDigits(v)) }
func octets(v float64) units.Size     { return units.Size(twoDigits(v)) }

func clamp[T ~int | ~int64 | ~float64](v, low, high T) T { return min(max(v, low), high) }

// path gives each fault a modest chance. Most paths then have one or two, as real ones do, and a
// bad result points at its cause.
func (d dice) path() Path {
	rate, rtt := d.between(minRate, maxRate), d.between(minRTT, maxRTT)
	const longestQueue, smallestQueue = 1, 4 * MTU // a second; bytes
	p := Path{
		Rate: bits(rate), RTT: seconds(rtt),
		Queue: octets(max(min(rtt*d.between(0.1, 8), longestQueue)*rate/8, smallestQueue)),
	}
	if d.chance(0.35) {
		if p.Loss = units.Share(d.between(0.001, 0.1)); d.chance(0.3) {
			p.LossBurst = d.between(2, 6)
		}
	}
	if d.chance(0.15) {
		p.Reorder = units.Share(d.between(0.002, 0.3))
	}
	if d.chance(0.2) {
		p.Jitter = seconds(min(rtt*d.between(0.05, 2), 0.3))
	}
	if d.chance(0.15) {
		p.Slot = seconds(d.between(0.002, 0.05))
	} else if tick := seconds(min(rtt/50, 0.001)); tick > 2*p.Rate.TimeFor(MTU) {
		p.Slot = tick // as a fast NIC gathers interrupts; a wake-up for each packet would be most of the cost
	}
	if d.chance(0.12) {
		p.ThinACKs = units.Share(d.between(0.2, 0.6))
	}
	if d.chance(0.12) {
		p.ReturnRate = bits(max(rate/d.between(5, 100), minRate/4))
	}
	if slower := bits(rate / d.between(1.5, 10)); d.chance(0.15) && slower >= minRate {
		p.Police = slower
	}
	if slower := bits(rate / d.between(1.5, 10)); d.chance(0.15) && slower >= minRate {
		p.AltRate, p.AltEvery = slower, seconds(max(d.between(0.3, 3), 8*rtt))
	}
	if d.chance(0.1) {
		outage := d.between(0.05, 2)
		p.Outage, p.OutageEvery = seconds(outage), seconds(max(3, 5*outage, 15*rtt))
	}
	return p
}

func (d dice) peer() Peer {
	p := Peer{NoSACK: d.chance(0.12), NoTimestamps: d.chance(0.15), NoWindowScaling: d.chance(0.08)}
	if d.chance(0.15) {
		p.Buffer = octets(d.between(4100, 1e6))
	}
	return p
}

// work keeps the connections few enough that the path is the limit, and not the processor, and
// otherwise takes many, since they average out chance.
func (d dice) work(p Path) Work {
	rate, rtt := float64(p.slowest()), p.RTT.Seconds()
	switch x := d.Float64(); {
	case x < 0.66:
		w := Work{"send", 1}
		if x < 0.24 {
			w.Name = "recv"
		}
		if d.chance(0.2) || p.Loss > 0.02 || p.LossBurst > 0 {
			w.Conns = clamp(int(rate/minRate), 1, 2+d.IntN(7))
		}
		return w
	case x < 0.78:
		return Work{"bursts", 1}
	case x < 0.9:
		filling := rate * rtt / (8 * meanResponse) // so many would fill the path
		return Work{"web", clamp(int(filling*d.between(0.3, 2)), 2, 32)}
	case x < 0.95:
		return Work{"rr", clamp(int(rtt*500), 1, 16)}
	}
	return Work{"crr", clamp(int(rtt*250), 1, 24)}
}

func (d dice) habits(c Case) (h Habits) {
	rate, rtt := float64(c.Path.slowest()), c.Path.RTT.Seconds()
	switch c.Work.Name {
	case "bursts":
		// A small window or much loss would make a burst that suits the rate last for minutes.
		bulk := Case{Work: Work{"send", 1}, Path: c.Path, Peer: c.Peer}
		rate = min(rate, bulk.packetsPerSecond("")*MTU*8)
		h.BurstSize = octets(clamp(min(rtt*d.between(0.3, 4), 1)*rate/8, 20e3, 2e6))
		h.Pause = seconds(min(max(rtt, 0.05)*d.between(0.5, 8), 2))
	case "send", "recv":
		// Each habit is likelier at the end that is being measured.
		small, slow := 0.2, 0.08
		if c.Work.Name == "recv" {
			small, slow = 0.08, 0.3
		}
		if d.chance(small) {
			const mostWrites = 5000 // a second
			h.WriteSize = octets(max(d.between(20, 4000), float64(c.Path.Rate)/8/mostWrites))
		}
		if d.chance(slow) {
			h.ReadRate = bits(max(rate*d.between(0.1, 0.9)/float64(c.Work.Conns), minRate/2))
		}
	}
	return h
}

// slowest returns the least rate to which the path ever holds the data.
func (p Path) slowest() units.Rate {
	rate := p.Rate
	for _, limit := range []units.Rate{p.Police, p.AltRate} {
		if limit > 0 {
			rate = min(rate, limit)
		}
	}
	return rate
}

// enoughTime returns a length of run in which neither the start nor one mishap decides the result.
func (c Case) enoughTime() time.Duration {
	const (
		shortest, longest = 4 * time.Second, 40 * time.Second
		plenty            = 25000 // packets; with so many, fewer round trips will do
	)
	p, rate := c.Path, c.Path.slowest()
	drain := rate.TimeFor(p.Queue)
	need := max(
		clamp(seconds(plenty/c.packetsPerSecond("")), 30*p.trip()+5*drain, 50*p.trip()+10*drain),
		rate.TimeFor(200*MTU),
		4*p.AltEvery,
		p.OutageEvery*17/10, // one outage, and the recovery from it
		8*(c.Habits.Pause+rate.TimeFor(c.Habits.BurstSize)),
	)
	if p.Loss > 0 || p.Police > 0 {
		need = max(need, 2*shortest) // for timeouts, which do not shrink with the round trip
	}
	return clamp(need, shortest, longest).Round(time.Second)
}
