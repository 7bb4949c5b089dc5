package recovery

import (
	"time"

	"github.com/utcp-stack/utcp/tcp/internal/flight"
)

const (
	maxAckDelay = 200 * time.Millisecond // TLP.max_ack_delay
	// minPTO keeps a pause in scheduling from passing for loss where the round trip is microseconds.
	minPTO = 10 * time.Millisecond
)

// tlp is the tail loss probe: RFC 8985 section 7.
type tlp struct {
	endSeq    int64 // TLP.end_seq, or zero for None
	isRetrans bool
	sampled   bool // there has been an RTT sample since the last probe
}

// reset is TLP_init of section 7.1.
func (t *tlp) reset() { t.endSeq, t.isRetrans = 0, false }

// pto is TLP_calc_PTO of section 7.2, less its cap at the retransmission timer. The peer may delay
// its ACK until it has more than a segment's worth, however many pieces that comes in.
func pto(srtt time.Duration, flightSize, smss int, t tail) time.Duration {
	switch {
	case srtt == 0:
		return time.Second
	case flightSize > smss:
		return max(2*srtt, minPTO)
	case t.prompt: // a peer that acknowledges each segment at first may stop at any one
		return max(2*srtt-t.waited, minG)
	default:
		return 2*srtt - t.waited + maxAckDelay
	}
}

// ready is the two conditions of section 7.3.
func (t *tlp) ready() bool { return t.endSeq == 0 && t.sampled }

func (t *tlp) onProbe(sndNxt int64, retransmission bool) {
	*t = tlp{endSeq: sndNxt, isRetrans: retransmission}
}

// explains reports whether a D-SACK is for the probe, and so says nothing of reordering.
func (t *tlp) explains(dsack flight.Block) bool {
	return t.isRetrans && !dsack.Empty() && dsack.End == t.endSeq
}

// onAck is TLP_process_ack of section 7.4.2. It reports that the probe repaired a loss.
func (t *tlp) onAck(a *flight.Ack, bareDuplicate bool) (repaired bool) {
	if t.endSeq == 0 || a.Ack < t.endSeq {
		return false
	}
	switch {
	case !t.isRetrans: // new data was delivered
	case t.explains(a.DSACK): // case 1
	case a.Ack > t.endSeq:
		repaired = true
	case bareDuplicate: // case 2
	default:
		return false
	}
	t.reset()
	return repaired
}
