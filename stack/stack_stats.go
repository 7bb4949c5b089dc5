package stack

import (
	"reflect"
	"sync/atomic"

	"github.com/utcp-stack/utcp/internal/drop"
	"github.com/utcp-stack/utcp/tcp"
	"github.com/utcp-stack/utcp/tcp/recovery"
)

// Stats describes a stack.
type Stats struct {
	// TCP sums all its connections, open and ended.
	TCP tcp.Stats

	// Conns counts the TCP connections that it now holds, in any state. TimeWait and Orphans (closed
	// by the application, and not yet by the peer) are among them.
	Conns, TimeWait, Orphans int
	// Memory is the bytes in buffers, which [Config.MemoryLimit] bounds.
	Memory int64

	// Evictions counts the requests, UDP flows and orphans that made way in a full table: see [Limits].
	Evictions int64
	// CookiesSent counts the SYNs answered with a cookie, and CookiesAccepted the connections made so.
	CookiesSent, CookiesAccepted int64
	// Drops counts discarded packets by reason, such as "checksum". docs/limits.md lists them.
	Drops map[string]int64
}

type counters struct {
	drops                        [drop.Count]atomic.Int64
	cookiesSent, cookiesAccepted atomic.Int64
	evictions                    atomic.Int64
}

// Stats returns the stack's counters. It visits every connection, so that they share none.
func (s *Stack) Stats() Stats {
	st := Stats{
		TimeWait: int(s.timeWait.Load()), Orphans: s.orphans.count(), Memory: s.budget.Used(),
		CookiesSent: s.counters.cookiesSent.Load(), CookiesAccepted: s.counters.cookiesAccepted.Load(),
		Evictions: s.counters.evictions.Load(), Drops: map[string]int64{},
	}
	for reason := range drop.Count {
		if n := s.counters.drops[reason].Load(); n > 0 {
			st.Drops[reason.String()] = n
		}
	}
	for i := range s.conns.shards {
		conns, ended := s.conns.shards[i].snapshot(nil)
		st.addTCP(&ended.TCP)
		st.Conns += len(conns)
		for _, c := range conns {
			c.mu.Lock()
			one := c.m.Stats()
			c.mu.Unlock()
			st.addTCP(&one)
		}
	}
	return st
}

func (st *Stats) addTCP(more *tcp.Stats) {
	sum := &st.TCP
	sum.SegmentsSent += more.SegmentsSent
	sum.SegmentsReceived += more.SegmentsReceived
	sum.BytesSent += more.BytesSent
	sum.BytesReceived += more.BytesReceived
	if more.Recovery != (recovery.Stats{}) {
		addFields(reflect.ValueOf(&sum.Recovery).Elem(), reflect.ValueOf(more.Recovery))
	}
}

// addFields adds structs of counters, so that a new counter cannot be forgotten here.
func addFields(sum, more reflect.Value) {
	if sum.Kind() != reflect.Struct {
		sum.SetInt(sum.Int() + more.Int())
		return
	}
	for i := range sum.NumField() {
		addFields(sum.Field(i), more.Field(i))
	}
}
