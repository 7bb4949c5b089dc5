package recovery

import (
	"github.com/utcp-stack/utcp/tcp/congestion"
	"github.com/utcp-stack/utcp/tcp/internal/flight"
)

// checkpoint prepares to undo the reduction that is about to happen.
func (s *sender) checkpoint() {
	r := s.repair
	// A retransmission still in flight is one that neither Eifel nor the ledger would know of.
	known := s.board.resent.count == 0 || s.tlp.isRetrans
	r.before = checkpoint{
		valid: known && !s.cfg.NoUndo, cwnd: s.window.Cwnd, ssthresh: s.window.Ssthresh,
		srtt: s.rtt.srtt, rttvar: s.rtt.rttvar,
	}
	r.eifel.begin(known)
	r.ledger.begin(s.board.una)
}

// checkSpurious asks timestamps, D-SACKs and F-RTO whether the last reduction was needless.
func (s *sender) checkSpurious(a *flight.Ack, d *delivery, acksLost bool, out *outcome) {
	r := s.repair
	if r.eifel.onAck(a, d.advanced > 0, s.board.flightSize() == 0) {
		if !r.before.timedOut && d.reordering == 0 {
			s.noteReordering(max(d.ifOriginal, 1))
		}
		r.before.firstNeedless = true
	}
	// Eifel judges only the first retransmission. After a timeout that settles it, but a fast
	// recovery may have a real loss among the others (RFC 3708 section 3), so it waits for those.
	r.before.repaired = r.before.repaired || d.repaired
	if b := &r.before; b.firstNeedless && (b.timedOut || !b.repaired && s.board.resent.count == 0) {
		s.undo(&r.stats.Undos.Timestamps, d, out)
	}
	if !a.DSACK.Empty() {
		matched, needless := r.ledger.onDSACK(a.DSACK, acksLost)
		if matched && !r.before.timedOut && !r.reorderingSeen {
			s.noteReordering(1)
		}
		if needless {
			s.undo(&r.stats.Undos.DSACK, d, out)
		}
	}
	switch mss := s.window.MSS; r.frto.onAck(a, d, &s.board, s.sack) {
	case sendNew:
		r.recoveryPoint, r.frtoAllowance = r.frto.recoveryPoint, 2*mss
	case revert2:
		out.cap = 2 * mss
	case revert3:
		// Two round trips of slow start would have come to this.
		s.setCwnd(max(s.window.Cwnd, 3*mss))
		out.cap = 3 * mss
	case spurious:
		r.stats.SpuriousTimeouts++
		if s.undo(&r.stats.Undos.FRTO, d, out); !out.undone {
			// Without undo the reduction stands, as after a fast recovery, but nothing more is resent.
			s.resume()
			if !s.window.OwnRecovery {
				s.setCwnd(s.window.Ssthresh)
			}
			s.tell(congestion.Event{Kind: congestion.Recovered})
			out.reduced = true
		}
	case undecided:
	}
	if s.window.OwnRecovery {
		out.cap = 0
	}
}

// undo is the response of RFC 4015, if there is a checkpoint to return to.
func (s *sender) undo(count *int64, d *delivery, out *outcome) {
	r, w := s.repair, &s.window
	if !r.before.valid {
		return
	}
	r.before.valid, out.undone = false, true
	*count++
	if s.state >= Recovery {
		s.resume()
	}
	if !w.OwnRecovery {
		w.Cwnd, w.Ssthresh = r.before.restored(w.Cwnd, s.board.flightSize(), d.advanced, s.initialBytes())
	}
	if r.before.timedOut && s.cfg.Estimator == RFC6298 {
		r.before.adaptFrom = s.board.nxt
	}
	s.tell(congestion.Event{Kind: congestion.Undo})
	s.note(flight.Note{Kind: flight.Undone})
}

// resume leaves a needless recovery and goes on with new data: RFC 4015 step 8.
func (s *sender) resume() {
	r := s.repair
	s.board.unmarkLost()
	r.frto.step, r.recoveryPoint, r.trustDuplicatesFrom, s.grant = 0, s.board.una, 0, noGrant
	s.settle()
}
