package sim

import (
	"context"
	"math"
	"time"

	"github.com/utcp-stack/utcp/internal/tool/figure"
)

func runSawtooth(ctx context.Context, s *Settings, r *Report) error {
	c := r.newCase("", 1)
	alone := figure.LineChart{Title: c.title(), X: figure.Axis{Label: "time (s)"}, SameY: true}
	shared := alone
	shared.Title += ", beside " + s.Rival
	for _, spec := range s.Arms {
		t, rates, err := runBulk(ctx, s, spec)
		if err != nil {
			return err
		}
		values := []Value{
			{"goodput_mbps", "goodput (Mbit/s)", rates[0].whole / mbit},
			{"late_goodput_mbps", "  after the first quarter (Mbit/s)", rates[0].late / mbit},
		}
		alone.Panels = append(alone.Panels, s.windowPanel(spec, rates, ""))
		if s.Rival != noRival {
			_, rates, err := runBulk(ctx, s, spec, s.Rival)
			if err != nil {
				return err
			}
			values = append(values, Value{"share_percent", "share beside the rival (%)", percent(rates[0].late, rates[0].late+rates[1].late)})
			shared.Panels = append(shared.Panels, s.windowPanel(spec, rates, "the arm", "the rival"))
		}
		c.add(t, values)
	}
	c.addFigure("", alone)
	if s.Rival != noRival {
		c.addFigure("rival", shared)
		c.addFigure("share", c.bars("share of the goodput beside "+s.Rival+" (%)", "share_percent"))
	}
	return nil
}

// A goodput is the bits a second that a flow's receiver got, not counting duplicates.
type goodput struct {
	flow        *flow
	whole, late float64 // late leaves out the first quarter, and with it slow start
}

// runBulk sends without pause on one flow for each arm given, all through one bottleneck.
func runBulk(ctx context.Context, s *Settings, specs ...string) (*trial, []goodput, error) {
	t, err := newTrial(s, specs[0], cwndOnly)
	if err != nil {
		return nil, nil, err
	}
	rates := make([]goodput, len(specs))
	var tasks []func()
	for i, spec := range specs {
		tasks = append(tasks, t.serve(spec, uint16(80+i), func(server *server) error {
			f, err := server.open()
			if err != nil {
				return err
			}
			t.world.Go(func() { t.write(f, math.MaxInt64) })
			t.sleepUntil(f, s.Duration/4)
			early := f.received
			t.sleepUntil(f, s.Duration)
			rates[i] = goodput{f, bitRate(f.received, s.Duration), bitRate(f.received-early, s.Duration-s.Duration/4)}
			failed := f.failed
			err = f.abort()
			t.world.Sleep(0) // the write ends, and takes the abort for a failure
			f.failed = failed
			return err
		}))
	}
	return t, rates, t.run(ctx, tasks...)
}

func bitRate(bytes int64, d time.Duration) float64 { return float64(8*bytes) / d.Seconds() }

func (s *Settings) windowPanel(title string, rates []goodput, names ...string) figure.Panel {
	panel := figure.Panel{Title: title, Y: figure.Axis{Label: "cwnd (segments)"}}
	for i, rate := range rates {
		series := figure.Series{Name: names[i], Steps: true}
		for _, v := range rate.flow.trace.Cwnd {
			if v.At >= s.From && (s.To == 0 || v.At <= s.To) {
				series.Points = append(series.Points, figure.Point{X: v.At.Seconds(), Y: float64(v.Bytes) / float64(s.MSS)})
			}
		}
		panel.Series = append(panel.Series, series)
	}
	return panel
}
