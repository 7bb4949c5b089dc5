package recovery

// prr9937 is Proportional Rate Reduction as RFC 9937 revised it. It chooses between the two
// reduction bounds of RFC 6937 on each ACK.
type prr9937 struct {
	prrDelivered int
	prrOut       int
	recoverFS    int
}

func (r *prr9937) begin(p progress) {
	r.prrDelivered = 0
	r.prrOut = 0
	// What was SACKed before this ACK will not be delivered again, and what this ACK delivers counts.
	r.recoverFS = p.flightSize
	if p.sack {
		r.recoverFS += p.deliveredData - p.sacked
	}
}

func (r *prr9937) onAck(p progress) int {
	deliveredData := p.deliveredData
	if !p.sack && p.advanced == 0 { // duplicate ACKs can be forged
		deliveredData = min(deliveredData, max(r.recoverFS-r.prrDelivered, 0))
	}
	if deliveredData == 0 && !p.newLoss {
		return p.cwnd
	}
	r.prrDelivered += deliveredData

	var sndCnt int
	if p.pipe > p.ssthresh {
		sndCnt = proportion(r.prrDelivered, p.ssthresh, r.recoverFS, p.smss) - r.prrOut
	} else {
		sndCnt = max(r.prrDelivered-r.prrOut, deliveredData)
		// Without SACK every partial ACK shows a loss, but an old one. It may send a new segment beside
		// the retransmission (RFC 6582 section 3.2 step 3), or the flight would shrink with each hole.
		if safeACK := p.advanced > 0 && (!p.newLoss || !p.sack); safeACK {
			sndCnt += p.smss
		}
		sndCnt = min(p.ssthresh-p.pipe, sndCnt)
	}
	if r.prrOut == 0 {
		sndCnt = max(sndCnt, p.smss) // the first retransmission is always allowed
	}
	return p.pipe + max(sndCnt, 0)
}

func (r *prr9937) onSend(bytes int) { r.prrOut += bytes }

func (r *prr9937) finished(p progress) (int, bool) { return p.ssthresh, p.recovered }
