package recovery

import (
	"time"

	"github.com/utcp-stack/utcp/tcp/congestion"
)

// idleRestart lets the window decay while nothing is in flight, as it describes the path less and
// less. Each timeout of idleness is a non-validated period of RFC 7661 section 4.4.3, as in RFC 2861.
// RFC 5681 section 4.1 would go to the initial window after the first.
type idleRestart struct {
	since time.Duration // when the last data was acknowledged, or zero to keep the window
}

func (r *idleRestart) onDrained(now time.Duration) {
	if r.since != 0 {
		r.since = now
	}
}

// decay halves the window for each whole timeout that has passed, and reports whether it fell.
func (r *idleRestart) decay(w *congestion.Window, now, timeout time.Duration, initialWindow int) bool {
	periods := (now - r.since) / timeout
	if r.since == 0 || periods == 0 || w.Cwnd <= initialWindow {
		return false
	}
	r.since += periods * timeout // so that none counts twice
	w.Ssthresh = max(w.Ssthresh, w.Cwnd/4*3)
	w.Cwnd = max(w.Cwnd>>periods, initialWindow)
	return true
}
