package tcp

import (
	"time"

	"github.com/utcp-stack/utcp/tcp/internal/flight"
)

// The connection's own timers. Those of retransmission belong to package recovery.
const (
	stateTimer = iota // the handshake's retransmission, or the end of FIN-WAIT-2 or TIME-WAIT
	ackTimer
	persistTimer
	paceTimer
	keepAliveTimer
	restTimer // the receive window may have gone unused
	timerCount
)

// timers holds a deadline for each timer, or zero.
type timers [timerCount]time.Duration

// expired clears timer i if it is due.
func (t *timers) expired(i int, now time.Duration) bool {
	if t[i] == 0 || t[i] > now {
		return false
	}
	t[i] = 0
	return true
}

// Deadline returns when OnTimer is next due, or zero.
func (m *machine) Deadline() time.Duration {
	at := flight.Earliest(m.rec.Deadline(), m.giveUpAt())
	for _, t := range m.timers {
		at = flight.Earliest(at, t)
	}
	return at
}

// OnTimer runs the timers that are due. It may be called at any time.
func (m *machine) OnTimer(now time.Duration) {
	if at := m.giveUpAt(); at != 0 && at <= now {
		m.timeOut()
	}
	if m.timers.expired(stateTimer, now) {
		if m.state.synchronized() {
			m.end(0)
		} else {
			m.onSynTimeout(now)
		}
	}
	if m.timers.expired(ackTimer, now) {
		m.onAckTimeout()
	}
	if m.timers.expired(persistTimer, now) {
		m.onPersist()
	}
	if m.timers.expired(keepAliveTimer, now) {
		m.onKeepAlive(now)
	}
	if m.timers.expired(restTimer, now) {
		m.onRest(now)
	}
	m.timers.expired(paceTimer, now) // Output does the rest
	if m.sending() {
		if timeouts := m.rec.OnTimer(now, m.canSendNew()); timeouts >= blackHoleTimeouts {
			m.suspectBlackHole(now)
		}
	}
}
