package recovery

import (
	"time"

	"github.com/utcp-stack/utcp/tcp/congestion"
	"github.com/utcp-stack/utcp/tcp/internal/flight"
)

// repair is the state that a connection needs only once it has met loss, reordering or ECN.
type repair struct {
	detectors []detector
	evidence  evidence
	detectAt  time.Duration // when a detector wants to run again

	duplicates          duplicates
	impatient           impatient
	trustDuplicatesFrom int64
	dupThresh           int
	reorderingSeen      bool
	limited             int          // bytes of FlightSize that limited transmit sent
	excused             flight.Block // a probe of the path's MTU

	// What the detectors' present run has marked.
	newlyLost int
	lostAgain bool // a retransmission sent since the last reduction
	lostLater bool // data sent since the last reduction

	reducer       reducer // of the reduction under way
	forLoss       reducer
	forECN        prr9937
	recoveryPoint int64
	reducedAt     int64 // the scoreboard's order at the last reduction
	recoveryAt    time.Duration

	burst burstControl

	frto          frto
	frtoAllowance int
	eifel         eifel
	ledger        dsackLedger
	before        checkpoint

	timeouts   int   // in a row, with SND.UNA standing still
	unanswered int64 // segments resent since anything was delivered
	stats      Stats
}

func (s *sender) startRepair() *repair {
	if s.repair == nil {
		s.repair = &repair{
			detectors: newDetectors(s.cfg, s.sack),
			evidence:  evidence{board: &s.board, markLost: s.markLost},
			dupThresh: s.cfg.dupThresh(),
			forLoss:   reducers[s.cfg.Reducer](),
			ledger:    dsackLedger{closed: true},
		}
	}
	return s.repair
}

// reducing reports that a reducer sets cwnd.
func (s *sender) reducing() bool { return s.state == Recovery || s.state == CWR }

// evidence starts the evidence for a run of the detectors, with no ACK in it.
func (s *sender) evidence(canSendNew bool) *evidence {
	e := &s.repair.evidence
	*e = evidence{board: e.board, markLost: e.markLost, now: s.now, canSendNew: canSendNew}
	return s.refresh(e)
}

func (s *sender) refresh(e *evidence) *evidence {
	r := s.repair
	e.state, e.srtt, e.minRTT = s.state, s.rtt.srtt, s.rtt.minRTT
	e.duplicates, e.dupThresh, e.reorderingSeen = r.duplicates.count, r.dupThresh, r.reorderingSeen
	return e
}

// detect runs the detectors, acts on what they mark, and returns how many bytes that was.
func (s *sender) detect(d *delivery) int {
	r := s.repair
	// Loss that outlasts a recovery is loss in the next window, and starts another (RFC 5681 section 4.3).
	leftOver := r.evidence.recovered && s.board.lost.count+s.board.resent.count > 0
	r.newlyLost, r.lostAgain, r.lostLater = 0, false, false
	s.runDetectors()
	switch {
	case (r.newlyLost > 0 || leftOver) && s.state < Recovery:
		s.enterRecovery(d)
		// Some mark more in recovery than before it, and pipe must be right from the first ACK.
		r.evidence.delivery.advanced, r.evidence.recovered, r.evidence.ack.DSACK = 0, false, flight.Block{}
		s.runDetectors()
	case r.lostAgain && s.state == Recovery && !s.cfg.ReduceOnce:
		s.reduceAgain(d)
	}
	return r.newlyLost
}

func (s *sender) runDetectors() {
	r := s.repair
	e := s.refresh(&r.evidence)
	r.detectAt = 0
	for _, d := range r.detectors {
		r.detectAt = flight.Earliest(r.detectAt, d.detect(e))
	}
}

func (s *sender) markLost(sp *span, by Detector) {
	r, t := s.repair, &sp.Value
	block := flight.Block{Start: sp.Start, End: sp.End}
	if block == r.excused && !t.retransmitted && by != ByTimeout {
		by = ByPathMTU
	}
	s.board.markLost(sp)
	*r.stats.Lost.of(by) += int64(t.segments)
	s.note(flight.Note{Kind: flight.Lost, Block: block, Cause: uint8(by)})
	if by == ByPathMTU {
		return
	}
	r.newlyLost += block.Len()
	r.lostLater = r.lostLater || t.order > r.reducedAt
	if t.retransmitted {
		r.stats.LostRetransmits += int64(t.segments)
		r.lostAgain = r.lostAgain || t.order > r.reducedAt
	}
	if by == ByGoBackN {
		r.trustDuplicatesFrom = s.board.nxt + 1
	}
	s.sampler.lost += int64(block.Len())
	s.tell(congestion.Event{Kind: congestion.Lost, Size: block.Len(), Sample: s.sampler.since(t.snapshot)})
}

func (s *sender) progress(d *delivery, newLoss bool) progress {
	w, b := &s.window, &s.board
	recovered := b.una >= s.repair.recoveryPoint
	if s.state == CWR { // the peer echoes the mark until the segment with CWR arrives
		recovered = b.una > s.repair.recoveryPoint
	}
	return progress{
		cwnd: w.Cwnd, ssthresh: min(w.Ssthresh, maxWindow), smss: w.MSS,
		pipe: s.pipe(), flightSize: b.flightSize(), sacked: b.sackedBytes(),
		deliveredData: d.bytes, advanced: d.advanced, newLoss: newLoss, recovered: recovered, sack: s.sack,
	}
}

// reduce has the controller choose ssthresh.
func (s *sender) reduce(e congestion.Event) {
	s.tell(e)
	s.repair.reducedAt, s.repair.limited, s.reduced = s.board.order, 0, true
}

func (s *sender) beginReducer(with reducer, d *delivery) {
	if s.window.OwnRecovery {
		with = noReducer{}
	}
	s.repair.reducer = with
	with.begin(s.progress(d, true))
}

// enterRecovery is RFC 6675 section 5 step 4.
func (s *sender) enterRecovery(d *delivery) {
	r := s.repair
	r.stats.Recoveries++
	r.impatient = newImpatient(s.board.outstandingSegments(), r.duplicates.count)
	if s.state == CWR {
		// One window of data gets one reduction, for marks and losses together (RFC 3168 section 6.1.2).
		if r.before.valid = false; r.lostLater {
			s.reduceFromSsthresh()
		}
	} else {
		s.checkpoint()
		s.reduce(congestion.Event{Kind: congestion.Recovery})
	}
	r.recoveryPoint = s.board.nxt
	s.tlp.reset()
	s.grant = noGrant
	s.setState(Recovery)
	s.beginReducer(r.forLoss, d)
}

// reduceAgain answers a lost retransmission: RFC 5681 section 4.3, RFC 8985 section 9.3. Like the
// first reduction it stands for all that is now in flight, so the recovery point moves up.
func (s *sender) reduceAgain(d *delivery) {
	if !s.window.OwnRecovery {
		s.reduceFromSsthresh()
		s.repair.recoveryPoint = s.board.nxt
		s.beginReducer(s.repair.forLoss, d)
	}
}

// reduceFromSsthresh lowers the target of a reduction that is under way. Neither cwnd nor
// FlightSize is the window then, so the controller is shown ssthresh as both.
func (s *sender) reduceFromSsthresh() {
	w := &s.window
	cwnd := w.Cwnd
	if !w.OwnRecovery {
		s.setCwnd(w.Ssthresh)
	}
	s.repair.limited = max(s.board.flightSize()-w.Cwnd, 0)
	s.reduce(congestion.Event{Kind: congestion.Recovery})
	s.setCwnd(cwnd)
}

// reduceForECN is RFC 3168 section 6.1.2.
func (s *sender) reduceForECN(d *delivery) {
	r := s.repair
	if s.state > Disorder || s.board.una <= r.recoveryPoint {
		return
	}
	r.stats.ECNReductions++
	s.reduce(congestion.Event{Kind: congestion.ECN})
	r.recoveryPoint = s.board.nxt
	s.setState(CWR)
	s.beginReducer(&r.forECN, d)
}

// reduceForProbe is a fast recovery that is over as it begins: RFC 8985 section 7.4.2.
func (s *sender) reduceForProbe() {
	r := s.repair
	r.stats.ProbeRepairs++
	if s.state > Disorder {
		return
	}
	r.before.valid = false
	// Its span is gone. A probe is sent when the application has stopped, which the sample says.
	mss := s.window.MSS
	s.sampler.lost += int64(mss)
	s.tell(congestion.Event{Kind: congestion.Lost, Size: mss, Sample: congestion.Sample{Lost: mss, TxInFlight: s.window.Cwnd, AppLimited: true}})
	s.reduce(congestion.Event{Kind: congestion.Recovery})
	if !s.window.OwnRecovery {
		s.setCwnd(min(s.window.Cwnd, s.window.Ssthresh))
	}
	s.tell(congestion.Event{Kind: congestion.Recovered})
}

// checkFinished ends Recovery, CWR or Loss once SND.UNA has come far enough.
func (s *sender) checkFinished(d *delivery, out *outcome) {
	r := s.repair
	switch {
	case s.reducing():
		cwnd, done := r.reducer.finished(s.progress(d, false))
		if !done {
			return
		}
		s.setCwnd(cwnd)
		out.reduced = true
		if s.state == Recovery {
			r.stats.RecoveriesCompleted++
			r.stats.ExitCwnd += int64(s.window.Cwnd)
		}
	case s.state == Loss && s.board.una >= r.recoveryPoint:
		r.frto.step = 0
	default:
		return
	}
	r.duplicates.count = 0
	if !s.sack && s.state == Recovery && r.evidence.canSendNew && !s.window.OwnRecovery {
		s.setCwnd(min(s.window.Cwnd, s.pipe()+maxExitBurst*s.window.MSS))
	}
	s.settle()
	s.tell(congestion.Event{Kind: congestion.Recovered})
}
