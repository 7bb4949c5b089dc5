package recovery

import (
	"time"

	"github.com/utcp-stack/utcp/tcp/congestion"
	"github.com/utcp-stack/utcp/tcp/internal/flight"
)

// minRenegeWait is the least time allowed for an ACK to show that apparent reneging was not.
const minRenegeWait = 10 * time.Millisecond

// Deadline returns when OnTimer is due, or zero.
func (s *sender) Deadline() time.Duration {
	at := flight.Earliest(s.rtoAt, s.probeAt)
	if s.repair != nil {
		at = flight.Earliest(at, s.repair.detectAt)
	}
	return at
}

// OnTimer runs the timers that are due. If the retransmission timer was one, it returns how many
// times in a row that has now expired.
func (s *sender) OnTimer(now time.Duration, canSendNew bool) (timeouts int) {
	s.now = max(s.now, now)
	due := func(at time.Duration) bool { return at != 0 && at <= s.now }
	switch {
	case s.repair != nil && due(s.repair.detectAt):
		s.redetect(canSendNew)
	case due(s.probeAt):
		s.probe(canSendNew)
	case due(s.rtoAt):
		s.timeout()
		return s.repair.timeouts
	}
	return 0
}

func (s *sender) restartRTO() {
	// A peer that holds data above a hole delays no ACK (RFC 5681 section 4.2). But without SACK the
	// one timeout must serve for several holes.
	if s.state == Recovery && s.sack {
		s.rtoAt = s.now + s.rtt.backedOff(s.cfg, s.rtt.undelayed(s.cfg))
	} else {
		s.rtoAt = s.now + s.rtt.timeout(s.cfg)
	}
}

// rearm sets the timers after an ACK.
func (s *sender) rearm(d *delivery, canSendNew bool) {
	if r := s.repair; r != nil && d.advanced > 0 {
		r.timeouts = 0
	}
	if s.grant == grantTimeout && s.board.lost.First() == nil || s.grant > grantTimeout && d.bytes > 0 {
		s.grant = noGrant // the ACK came before the device had room
	}
	switch {
	case s.board.flightSize() == 0: // RFC 6298 (5.2)
		s.rtoAt, s.probeAt = 0, 0
		if d.advanced > 0 {
			s.idle.onDrained(s.now)
		}
	case s.repair != nil && s.board.reneged():
		// No ACK will come to repair this, so there is no use in waiting a whole timeout.
		s.rtoAt, s.probeAt = min(s.rtoAt, s.now+max(s.rtt.srtt/2, minRenegeWait)), 0
	case s.repair != nil && s.repair.impatient.holdsTimer(s.state):
	case d.advanced > 0: // (5.3)
		t := s.tail(d, canSendNew)
		s.restartRTO()
		s.rtoAt = max(s.rtoAt-t.waited, s.now+s.cfg.minRTO())
		s.scheduleProbe(t)
	case !s.mayProbe():
		s.probeAt = 0
	}
}

func (s *sender) redetect(canSendNew bool) {
	var none delivery
	s.evidence(canSendNew)
	if s.detect(&none) == 0 {
		return
	}
	if s.state == Recovery && !s.window.OwnRecovery {
		// The reducer says how much of this goes now, or it would all go in one burst. One segment
		// must, as no ACK may be on its way.
		s.setCwnd(max(s.repair.reducer.onAck(s.progress(&none, true)), min(s.pipe()+s.window.MSS, s.window.Cwnd)))
	}
	s.probeAt = 0
	s.restartRTO() // RFC 8985 section 8: the timers take turns
	s.note(flight.Note{Kind: flight.WindowChanged})
}

// mayProbe reports whether a loss probe may be scheduled: RFC 8985 section 7.2.
func (s *sender) mayProbe() bool {
	return s.sack && !s.cfg.NoRACK && !s.cfg.NoTLP && s.state < Recovery && s.board.pipe() == s.board.flightSize()
}

func (s *sender) scheduleProbe(t tail) {
	s.probeAt = 0
	if s.mayProbe() && s.tlp.ready() {
		s.probeAt = min(s.now+pto(s.rtt.srtt, s.board.flightSize(), s.window.MSS, t), s.rtoAt)
	}
}

// probe is TLP_send_probe of RFC 8985 section 7.3, up to the sending.
func (s *sender) probe(canSendNew bool) {
	s.startRepair()
	if s.grant = grantReprobe; canSendNew {
		s.grant = grantProbe
	}
	s.probeAt = 0
	s.restartRTO()
}

func (s *sender) probed(retransmission bool) {
	s.tlp.onProbe(s.board.nxt, retransmission)
	s.repair.stats.Probes++
}

// timeout is RFC 6298 (5.4) to (5.6), with the response of RFC 5681 section 3.1.
func (s *sender) timeout() {
	r := s.startRepair()
	*r.stats.Timeouts.of(s.state)++
	r.timeouts++

	repeated := s.state > Disorder
	if !repeated {
		s.checkpoint()
	}
	r.before.timedOut, r.before.firstNeedless = true, false
	reneged := s.board.reneged()
	if r.frto.onTimeout(s.state); s.cfg.NoFRTO || reneged {
		r.frto.step = 0
	}
	if s.state == Disorder { // a threshold too high to be reached has cost a timeout
		r.dupThresh = s.cfg.dupThresh()
	}
	if head := s.board.resent.First(); s.state == Recovery && !s.cfg.ReduceOnce && !s.window.OwnRecovery &&
		head != nil && head.Start == s.board.una && head.Value.order > r.reducedAt && !r.impatient.holdsTimer(s.state) {
		s.reduceFromSsthresh() // a retransmission was lost: RFC 5681 section 4.3
	}
	s.reduce(congestion.Event{Kind: congestion.Timeout, Repeated: repeated})
	s.setCwnd(s.window.MSS)

	s.markAllLost()
	// SACKs are kept unless they have proved false, as RFC 6675 section 5.1 allows.
	if reneged {
		r.stats.Renegings++
		r.stats.Lost.Timeout += int64(s.board.forgetSACKs(s.window.MSS))
		r.before.valid = false
	}
	r.recoveryPoint, r.trustDuplicatesFrom = s.board.nxt, s.board.nxt+1
	r.duplicates.count, r.detectAt = 0, 0
	s.tlp.reset()
	s.grant, s.probeAt = grantTimeout, 0
	s.rtt.backOff(s.cfg)
	s.restartRTO()
	s.setState(Loss)
	s.note(flight.Note{Kind: flight.WindowChanged})
}

// markAllLost marks the first unacknowledged data, and all that no detector vouches for.
func (s *sender) markAllLost() {
	b, e := &s.board, s.evidence(false)
	var patience time.Duration
	for _, d := range s.repair.detectors {
		if p, ok := d.(patientDetector); ok {
			patience = max(patience, p.patience(e))
		}
	}
	if head, in := b.head(); head != nil && in != &b.lost {
		s.markLost(head, ByTimeout)
	}
	for sp := b.fresh.First(); sp != nil && sp.Value.sentAt+patience <= s.now; sp = b.fresh.First() {
		s.markLost(sp, ByTimeout)
	}
	for sp := b.queue.oldest; sp != nil && sp.Value.sentAt+patience <= s.now; sp = b.queue.oldest {
		s.markLost(sp, ByTimeout)
	}
}

// Reopened is called when the peer's window opens over data that it had shut out. The timeouts
// since then were window probes, and their back-off says nothing of the path.
func (s *sender) Reopened() {
	if s.rtt.backoff > 0 && s.board.flightSize() > 0 {
		s.rtt.backoff = 0
		s.rtoAt = min(s.rtoAt, s.now+s.rtt.timeout(s.cfg))
	}
}
