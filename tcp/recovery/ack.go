package recovery

import (
	"github.com/utcp-stack/utcp/tcp/congestion"
	"github.com/utcp-stack/utcp/tcp/internal/flight"
)

// OnAck takes an acknowledgment. It may be older than SND.UNA, and still bring SACKs.
func (s *sender) OnAck(a *flight.Ack) {
	s.now = max(s.now, a.Now)
	if a.Blocks > 0 || !a.DSACK.Empty() || a.ECE || a.Duplicate && !s.sack {
		s.startRepair()
	}
	r := s.repair
	priorUna, priorCwnd := s.board.una, s.window.Cwnd
	// RFC 3708 step A.1: the first news of a flight is a D-SACK of its first segment.
	acksLost := a.DSACK.Start == priorUna && s.board.fack == priorUna

	var d delivery
	s.board.acknowledge(a, s.rtt.minRTT, &d)
	if r != nil && !s.sack {
		s.countDuplicates(a, &d)
	}
	s.sampleRTT(a, &d)
	var sample congestion.Sample
	if d.bytes > 0 {
		sample = s.sampler.onAck(s.now, &d, s.rtt.minRTT)
	}
	// These two are judged before recovery moves on, and so by what the ACKed data met.
	cwndLimited := s.cwndLimited(priorUna, &d)
	if s.window.SlowStartLimit = int(s.slowStartLimit); s.state == Loss {
		s.window.SlowStartLimit = 1 // the ACK can cover much that left long ago: RFC 3465 section 2.3
	}

	var out outcome
	if r != nil {
		out = s.respond(a, &d, acksLost)
	}
	if d.bytes > 0 {
		if sample.Delivered > 0 {
			sample.Lost += out.lost
		}
		s.cc.OnAck(&s.window, congestion.Ack{
			Now: s.now, Acked: d.bytes, Lost: out.lost, InFlight: s.pipe(),
			Una: s.board.una, Nxt: s.board.nxt, Delivered: s.sampler.delivered,
			RTT: d.rtt, SRTT: s.rtt.srtt, MinRTT: s.rtt.minRTT,
			CwndLimited: cwndLimited && !out.undone, Reducing: out.reduced || s.reducing(), Sample: sample,
		})
		s.setCwnd(s.window.Cwnd)
	}
	if r != nil {
		s.bound(&d, out)
	}
	s.rearm(&d, a.CanSendNew)
	if s.window.Cwnd != priorCwnd || d.bytes > 0 {
		s.note(flight.Note{Kind: flight.WindowChanged})
	}
}

// bound gives recovery the last word on cwnd.
func (s *sender) bound(d *delivery, out outcome) {
	if s.reducing() {
		s.setCwnd(s.repair.reducer.onAck(s.progress(d, out.lost > 0)))
	}
	// Without SACK, pipe counts holes that are yet to be found, and no ACK may be left to come. So a
	// partial ACK always gets its retransmission: RFC 6582 section 3.2 step 3.
	if !s.sack && s.state == Recovery && d.advanced > 0 && out.lost > 0 {
		s.setCwnd(max(s.window.Cwnd, s.pipe()+s.window.MSS))
	}
	if out.cap > 0 {
		s.setCwnd(min(s.window.Cwnd, out.cap))
	}
}

// cwndLimited judges an ACK that found SND.UNA at una.
func (s *sender) cwndLimited(una int64, d *delivery) bool {
	full, w := una < s.usage.fullUntil, &s.window
	if w.OwnRecovery {
		return full
	}
	// Slow start may double what was used.
	return (full || w.Cwnd < w.Ssthresh && w.Cwnd/2 < s.usage.peak) && s.mayGrow(d)
}

// mayGrow keeps duplicate ACKs from opening the window (RFC 3042 section 2). On a path that
// reorders most ACKs are duplicates, and after a timeout a SACK may be a retransmission's only answer.
func (s *sender) mayGrow(d *delivery) bool {
	return d.advanced > 0 || d.sackedResent || s.sack && s.state == Disorder && s.repair.reorderingSeen
}

func (s *sender) countDuplicates(a *flight.Ack, d *delivery) {
	// RFC 6582 section 3.2 step 2: data that was needlessly sent again draws duplicates too.
	if r := s.repair; d.advanced > 0 || s.board.una >= r.trustDuplicatesFrom {
		r.duplicates.update(a, &s.board, s.window.MSS, d)
	}
}

func (s *sender) sampleRTT(a *flight.Ack, d *delivery) {
	if d.rtt > 0 {
		s.rtt.measure(s.cfg, s.now, d.rtt)
	} else if r := echoedRTT(a, d); r > 0 {
		s.rtt.sample(s.cfg, s.now, r)
	} else {
		return
	}
	s.tlp.sampled = true
	if r := s.repair; r != nil && r.before.adaptFrom != 0 && s.board.una > r.before.adaptFrom && d.rtt > 0 {
		s.rtt.afterSpurious(r.before.srtt, r.before.rttvar, d.rtt)
		r.before.adaptFrom = 0
	}
}

// An outcome is what an ACK did to recovery.
type outcome struct {
	lost    int  // bytes newly marked
	reduced bool // a reduction ended
	undone  bool
	cap     int // a bound on cwnd from F-RTO, or zero
}

// respond runs recovery for one ACK: first what it says of the past, then what it shows to be lost.
func (s *sender) respond(a *flight.Ack, d *delivery, acksLost bool) (out outcome) {
	r := s.repair
	r.stats.SACKed += int64(d.sackedSegments)
	if d.bytes > 0 {
		r.unanswered = 0
	}
	s.noteReordering(d.reordering)
	r.burst.onAck(s.now, d, &s.board, s.window.MSS)

	e := s.evidence(a.CanSendNew)
	e.now, e.ack, e.delivery = a.Now, *a, *d
	if !a.DSACK.Empty() {
		r.stats.DSACKs++
		if s.tlp.explains(a.DSACK) {
			e.ack.DSACK = flight.Block{}
		}
	}
	if s.tlp.onAck(a, d.advanced == 0 && a.Bare) {
		s.reduceForProbe()
		out.reduced = true
	}
	if a.ECE {
		r.before.valid = false // the reduction was needed after all: RFC 4015 step 8
	}
	if !s.sack && s.state == Recovery {
		r.impatient.onAck(d.advanced > 0, a.Duplicate)
	}
	repairing := s.state >= Recovery
	s.checkSpurious(&e.ack, d, acksLost, &out)
	s.checkFinished(d, &out)
	e.recovered = repairing && s.state < Recovery && !out.undone

	out.lost = s.detect(d)
	if a.ECE {
		s.reduceForECN(d)
	}
	if s.state <= Disorder {
		s.settle()
	}
	return out
}

// settle chooses between Open and Disorder.
func (s *sender) settle() {
	if r := s.repair; s.board.sackedBytes() > 0 || r.duplicates.count > 0 {
		r.limited = min(r.limited, max(s.board.flightSize()-s.window.Cwnd, 0))
		s.setState(Disorder)
	} else {
		r.limited = 0
		s.setState(Open)
	}
}

// noteReordering takes a distance in segments, or zero for none.
func (s *sender) noteReordering(distance int) {
	if distance == 0 {
		return
	}
	r := s.repair
	r.reorderingSeen = true
	r.stats.Reorderings++
	if !s.cfg.FixedDupThresh {
		r.dupThresh = min(max(r.dupThresh, distance), maxDupThresh)
	}
}
