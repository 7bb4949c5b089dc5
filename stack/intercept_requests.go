package stack

import (
	"context"
	"math"
	"sync"
	"sync/atomic"
	"time"

	"github.com/utcp-stack/utcp/internal/header"
	"github.com/utcp-stack/utcp/stack/internal/fair"
)

const (
	// requestPatience is how long a request is safe from others of its own source. Without that, a
	// burst of dials above the limit would push each other out with every repeated SYN, and none would
	// be answered.
	requestPatience = 3 * time.Second
	// maxAbandoned is how many times a table's limit may be running, counting calls that have made way
	// and have not yet returned.
	maxAbandoned = 8
)

// maxRunning returns that bound for a table's limit.
func maxRunning(limit int) int { return min(limit, math.MaxInt/maxAbandoned) * maxAbandoned }

// A request is what a TCPRequest and a PingRequest share: a call of an Intercept function that has yet
// to answer a packet.
type request struct {
	s        *Stack
	id       flowID
	quote    []byte // of that packet
	ctx      context.Context
	cancel   context.CancelFunc
	heardAt  atomic.Int64 // when the client last asked
	answered atomic.Bool
	dropped  atomic.Bool // it has made way, and its client is to hear nothing
	tcp      *TCPRequest // that it is part of, if any
}

// A requestTable holds the requests that are waiting for an answer. Its methods need mu, unless they
// say otherwise.
type requestTable[K comparable] struct {
	s       *Stack
	mu      sync.Mutex
	waiting fair.Table[K, *request]
	running fair.Quota // those waiting, and those dropped that have not yet ended
}

func (t *requestTable[K]) init(s *Stack) {
	t.s, t.waiting.ActiveAt = s, func(r *request) time.Duration { return time.Duration(r.heardAt.Load()) }
	t.running.Limit = maxRunning(s.cfg.Limits.Requests)
}

// makeRoom reports whether a request from that source may be added, having dropped another if need be.
// If so, it must be.
func (t *requestTable[K]) makeRoom(now time.Duration, from header.Addr) bool {
	if !t.running.Take(from, 1) {
		return false
	}
	if t.waiting.Len() < t.s.cfg.Limits.Requests {
		return true
	}
	key, victim, heardAt := t.waiting.Victim()
	if now-heardAt < requestPatience && t.waiting.Count(from)+1 >= t.waiting.Count(victim.id.remote) {
		t.running.Give(from, 1)
		return false
	}
	t.s.counters.evictions.Add(1)
	t.drop(key, victim)
	return true
}

// add starts r, which is about the intake's packet. It must be ended once.
func (t *requestTable[K]) add(key K, r *request, in *intake) {
	r.s, r.quote = t.s, in.packet.Quote()
	r.ctx, r.cancel = context.WithTimeout(t.s.life, t.s.cfg.Limits.RequestTimeout)
	t.waiting.Add(key, r, r.id.remote, in.now)
}

func (t *requestTable[K]) drop(key K, r *request) {
	r.dropped.Store(true)
	r.cancel()
	t.waiting.Remove(key)
}

// end takes mu itself.
func (t *requestTable[K]) end(key K, r *request) {
	r.cancel()
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.running.Give(r.id.remote, 1); t.waiting.Get(key) == r {
		t.waiting.Remove(key)
	}
}

// refuseAll resets the TCP requests while there is still a device to do it on. It takes mu itself.
func (t *requestTable[K]) refuseAll() {
	t.mu.Lock()
	waiting := t.waiting.Values()
	t.mu.Unlock()
	for _, r := range waiting {
		r.tcp.Refuse()
	}
}
