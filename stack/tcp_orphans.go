package stack

import (
	"sync"

	"github.com/utcp-stack/utcp/stack/internal/fair"
)

// An orphanTable bounds the connections that the application has closed and the peer has not.
type orphanTable struct {
	mu    sync.Mutex
	conns fair.Table[*TCPConn, struct{}]
}

// add takes c, which is locked, and has another reset if that is one too many.
func (t *orphanTable) add(c *TCPConn) {
	s := c.s
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.conns.Len() >= s.cfg.Limits.Orphans {
		victim, _, _ := t.conns.Victim()
		t.conns.Remove(victim)
		s.counters.evictions.Add(1)
		s.clock.AfterFunc(0, victim.evict) // no one holds two connections' locks
	}
	t.conns.Add(c, struct{}{}, c.id.remote, s.clock.Now())
}

func (t *orphanTable) remove(c *TCPConn) {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.conns.Remove(c)
}

func (t *orphanTable) count() int {
	t.mu.Lock()
	defer t.mu.Unlock()
	return t.conns.Len()
}

func (c *TCPConn) evict() {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.orphaned {
		c.m.Abort(0)
		c.advance()
	}
}
