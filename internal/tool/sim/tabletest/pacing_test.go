//go:build !race

package tabletest

import (
	"testing"
	"time"

	"github.com/utcp-stack/utcp/tcp"
)

func TestBBRSendsOnlyItsInitialWindowAtOnce(t *testing.T) {
	for spec, want := range map[string]int64{"bbr": 10, "bbr1": 10, "bbr+pacing": 2} {
		var first time.Time
		var atOnce int64
		measure(t, row{spec: spec, work: bulk, mbit: 10, rtt: 100 * ms, time: time.Second}, 1, func(e tcp.Event) {
			if e.Kind == tcp.EventSent && (first.IsZero() || e.Time.Equal(first)) {
				first, atOnce = e.Time, e.End/1448
			}
		})
		if atOnce != want {
			t.Errorf("%s sent %d segments at once, want %d", spec, atOnce, want)
		}
	}
}
