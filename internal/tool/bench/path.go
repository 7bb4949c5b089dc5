package bench

import (
	"encoding/json"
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

// A Path is an emulated network that is the same in both directions.
type Path struct {
	Rate          units.Rate // zero is no limit
	Queue         units.Size // zero is one round trip
	RTT, Jitter   time.Duration
	Loss, Reorder units.Share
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

func (p Path) oneWay(seed uint64) netem.Path {
	return netem.Path{
		Rate: int64(p.Rate), Queue: int(p.Queue), Delay: p.RTT / 2, Jitter: p.Jitter,
		Loss: float64(p.Loss), Reorder: float64(p.Reorder), Seed: seed,
	}
}

func (p Path) validate() error {
	if p.Loss >= 1 {
		return fmt.Errorf("nothing crosses a path that loses %v", p.Loss)
	}
	a, b := tun.Pipe(0)
	link, err := netem.Join(a, b, p.oneWay(0), p.oneWay(0))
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
	if swept != SweepRTT {
		text += ", RTT " + units.FormatDuration(p.RTT)
	}
	if p.Queue > 0 {
		text += ", queue " + p.Queue.String()
	}
	if p.Jitter > 0 {
		text += ", jitter " + units.FormatDuration(p.Jitter)
	}
	if p.Loss > 0 && swept != SweepLoss {
		text += ", loss " + p.Loss.String()
	}
	if p.Reorder > 0 {
		text += ", reordering " + p.Reorder.String()
	}
	return text
}

// MarshalJSON puts the units in the names.
func (p Path) MarshalJSON() ([]byte, error) {
	return json.Marshal(map[string]any{
		"rate_bits_per_second": int64(p.Rate), "queue_bytes": int64(p.Queue),
		"rtt_seconds": p.RTT.Seconds(), "jitter_seconds": p.Jitter.Seconds(),
		"loss": float64(p.Loss), "reorder": float64(p.Reorder),
	})
}
