package bench

import (
	"encoding/json"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/utcp-stack/utcp/internal/tool/units"
	"github.com/utcp-stack/utcp/tun"
	"github.com/utcp-stack/utcp/tun/netem"
)

// What a sweep can vary.
const (
	SweepLoss = "loss"
	SweepRTT  = "rtt"
)

// A Path is an emulated network. It is the same in both directions, unless it has a ReturnRate.
// [netem.Path] explains the fields.
type Path struct {
	Rate          units.Rate // zero is no limit
	Queue         units.Size // zero is one round trip
	RTT, Jitter   time.Duration
	Loss, Reorder units.Share
	LossBurst     float64
	Slot          time.Duration
	Police        units.Rate
	ThinACKs      units.Share
	// ReturnRate, if set, is the steady speed of the direction that carries the data's ACKs.
	ReturnRate          units.Rate
	AltRate             units.Rate
	AltEvery            time.Duration
	Outage, OutageEvery time.Duration
}

// Sweep reads "loss=0,0.1%,1%" or "rtt=10ms,100ms". It returns what is swept, and p with each value.
func (p Path) Sweep(text string) (swept string, paths []Path, err error) {
	swept, list, _ := strings.Cut(text, "=")
	values := strings.Split(list, ",")
	if swept != SweepLoss && swept != SweepRTT || len(values) < 2 {
		return "", nil, fmt.Errorf("%q: want loss or rtt and at least two values, as in loss=0,0.1%%,1%% or rtt=10ms,100ms", text)
	}
	for _, value := range values {
		if swept == SweepLoss {
			p.Loss, err = units.ParseShare(value)
		} else {
			p.RTT, err = units.ParseDuration(value)
		}
		if err != nil {
			return "", nil, err
		}
		if slices.Contains(paths, p) {
			return "", nil, fmt.Errorf("%s is given twice", value)
		}
		paths = append(paths, p)
	}
	return swept, paths, nil
}

// directions returns the way that the data takes, and the way back.
func (p Path) directions(seed uint64) (data, back netem.Path) {
	data = netem.Path{
		Rate: int64(p.Rate), AltRate: int64(p.AltRate), AltEvery: p.AltEvery, Queue: int(p.Queue), PoliceRate: int64(p.Police),
		Delay: p.RTT / 2, Jitter: p.Jitter, Slot: p.Slot, Reorder: float64(p.Reorder),
		Loss: float64(p.Loss), LossBurst: p.LossBurst, ThinACKs: float64(p.ThinACKs),
		Outage: p.Outage, OutageEvery: p.OutageEvery, Seed: seed,
	}
	if back = data; p.ReturnRate > 0 {
		back.Rate, back.AltRate = int64(p.ReturnRate), 0
		if p.Queue > 0 && p.Rate > 0 { // a queue that takes as long to drain
			back.Queue = int(min(max(float64(p.Queue)*float64(p.ReturnRate)/float64(p.Rate), MTU), 1<<30))
		}
	}
	return data, back
}

// trip returns about how long a full packet takes to be answered, when it finds no queue.
func (p Path) trip() time.Duration {
	trip := p.RTT + p.Jitter + p.Slot
	if p.Rate > 0 {
		trip += p.Rate.TimeFor(MTU)
	}
	return trip
}

// steady returns the path with no outage and no change of rate.
func (p Path) steady() Path {
	p.AltRate, p.AltEvery, p.Outage, p.OutageEvery = 0, 0, 0, 0
	return p
}

func (p Path) validate() error {
	switch {
	case p.Loss >= 1:
		return fmt.Errorf("nothing crosses a path that loses %v", p.Loss)
	case p.ThinACKs >= 1:
		return fmt.Errorf("no transfer gets far on a path that drops %v of ACKs", p.ThinACKs)
	case !(p.LossBurst == 0 || p.LossBurst >= 1 && p.LossBurst <= 1e6):
		return fmt.Errorf("--loss-burst is %v: use from 1 to a million packets", p.LossBurst)
	case p.AltRate > 0 && (p.Rate == 0 || p.AltEvery == 0):
		return errors.New("--alt-rate needs a --rate and an --alt-every above zero")
	case p.Outage > 0 && p.OutageEvery <= p.Outage:
		return fmt.Errorf("an outage of %v needs an --outage-every longer than that, not %v", p.Outage, p.OutageEvery)
	}
	a, b := tun.Pipe(0)
	data, back := p.directions(0)
	link, err := netem.Join(a, b, data, back)
	if err != nil {
		return err
	}
	return link.Close()
}

// describe leaves out what is swept.
func (p Path) describe(swept string) string {
	text := "no rate limit"
	if p.Rate > 0 {
		text = p.Rate.String()
	}
	return text + settings{
		{given: swept != SweepRTT, text: "RTT " + units.FormatDuration(p.RTT)},
		{given: p.Queue > 0, text: "queue " + p.Queue.String()},
		{given: p.Jitter > 0, text: "jitter " + units.FormatDuration(p.Jitter)},
		{given: p.Loss > 0 && swept != SweepLoss, text: "loss " + p.Loss.String()},
		{given: p.Reorder > 0, text: "reordering " + p.Reorder.String()},
	}.describe() + p.extras().describe()
}

// extras are the settings that JSON has only when they are given.
func (p Path) extras() settings {
	span := units.FormatDuration
	return settings{
		{p.LossBurst > 0, fmt.Sprintf("losses in bursts of %g", p.LossBurst), "loss_burst", p.LossBurst},
		{p.Slot > 0, "slots of " + span(p.Slot), "slot_seconds", p.Slot.Seconds()},
		{p.Police > 0, "policed to " + p.Police.String(), "police_bits_per_second", p.Police},
		{p.ThinACKs > 0, p.ThinACKs.String() + " of ACKs dropped", "thin_acks", p.ThinACKs},
		{p.ReturnRate > 0, "return path " + p.ReturnRate.String(), "return_bits_per_second", p.ReturnRate},
		{p.AltRate > 0, p.AltRate.String() + " every other " + span(p.AltEvery), "alt_bits_per_second", p.AltRate},
		{p.AltRate > 0, "", "alt_every_seconds", p.AltEvery.Seconds()},
		{p.Outage > 0, "down for " + span(p.Outage) + " in every " + span(p.OutageEvery), "outage_seconds", p.Outage.Seconds()},
		{p.Outage > 0, "", "outage_every_seconds", p.OutageEvery.Seconds()},
	}
}

// MarshalJSON puts the units in the names.
func (p Path) MarshalJSON() ([]byte, error) {
	return json.Marshal(p.extras().addTo(map[string]any{
		"rate_bits_per_second": int64(p.Rate), "queue_bytes": int64(p.Queue),
		"rtt_seconds": p.RTT.Seconds(), "jitter_seconds": p.Jitter.Seconds(),
		"loss": float64(p.Loss), "reorder": float64(p.Reorder),
	}))
}
