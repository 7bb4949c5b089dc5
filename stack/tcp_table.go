package stack

import (
	"bytes"
	"cmp"
	"encoding/binary"
	"maps"
	"net/netip"
	"slices"
	"sync"

	"github.com/utcp-stack/utcp/internal/header"
	"github.com/utcp-stack/utcp/stack/internal/clock"
)

// A flowID names a connection.
type flowID struct {
	local, remote         header.Addr
	localPort, remotePort uint16
}

func (id *flowID) localAddr() netip.AddrPort {
	return netip.AddrPortFrom(id.local.Netip(), id.localPort)
}

func (id *flowID) remoteAddr() netip.AddrPort {
	return netip.AddrPortFrom(id.remote.Netip(), id.remotePort)
}

func (id *flowID) compare(other *flowID) int {
	return cmp.Or(cmp.Compare(id.localPort, other.localPort), cmp.Compare(id.remotePort, other.remotePort),
		bytes.Compare(id.local[:], other.local[:]), bytes.Compare(id.remote[:], other.remote[:]))
}

// shard spreads flows over locks and queues. It need not be secret: flows that collide only share
// a lock, and the maps have their own hash.
func (id *flowID) shard() uint8 {
	mixed := binary.BigEndian.Uint32(id.remote[12:]) ^ uint32(id.localPort)<<16 ^ uint32(id.remotePort)
	return uint8(mixed * 0x9e3779b1 >> 24)
}

const shardCount = 16

// A connTable finds TCP connections. It is in shards, so that the data path has no lock for the
// whole stack.
type connTable struct{ shards [shardCount]connShard }

type connShard struct {
	mu     sync.Mutex
	conns  map[flowID]*TCPConn
	most   int   // connections since conns was made
	ended  Stats // of those that have left
	alarms clock.Queue
}

func (t *connTable) init(c *clock.Clock, beforeAlarms func(wasDown bool)) {
	for i := range t.shards {
		t.shards[i].alarms.Init(c, beforeAlarms)
	}
}

func (t *connTable) shard(i uint8) *connShard { return &t.shards[i%shardCount] }

func (t *connTable) find(id *flowID) *TCPConn {
	sh := t.shard(id.shard())
	sh.mu.Lock()
	c := sh.conns[*id]
	sh.mu.Unlock()
	return c
}

// add reports false if the name is taken, or the stack is closing. Checking that under the lock
// means that Close sees every connection that gets in.
func (t *connTable) add(c *TCPConn) bool {
	c.shard = c.id.shard()
	sh := t.shard(c.shard)
	sh.mu.Lock()
	defer sh.mu.Unlock()
	if sh.conns[c.id] != nil || c.s.closing.Load() {
		return false
	}
	if sh.conns == nil {
		sh.conns = map[flowID]*TCPConn{}
	}
	sh.conns[c.id] = c
	sh.most = max(sh.most, len(sh.conns))
	return true
}

// remove takes c, which is locked.
func (t *connTable) remove(c *TCPConn) {
	stats := c.m.Stats()
	sh := t.shard(c.shard)
	sh.mu.Lock()
	defer sh.mu.Unlock()
	delete(sh.conns, c.id)
	sh.ended.addTCP(&stats)
	sh.conns = shrink(sh.conns, &sh.most)
}

// shrink replaces a map that once held most entries and is now far smaller, as Go's never give
// memory back.
func shrink[K comparable, V any](m map[K]V, most *int) map[K]V {
	if *most < 64 || len(m) > *most/8 {
		return m
	}
	small := make(map[K]V, len(m))
	maps.Copy(small, m)
	*most = len(m)
	return small
}

// all returns the connections in a fixed order, so that a simulation repeats.
func (t *connTable) all() []*TCPConn {
	var conns []*TCPConn
	for i := range t.shards {
		conns, _ = t.shards[i].snapshot(conns)
	}
	slices.SortFunc(conns, func(a, b *TCPConn) int { return a.id.compare(&b.id) })
	return conns
}

func (sh *connShard) snapshot(conns []*TCPConn) ([]*TCPConn, Stats) {
	sh.mu.Lock()
	defer sh.mu.Unlock()
	return slices.AppendSeq(conns, maps.Values(sh.conns)), sh.ended
}

func (t *connTable) stopTimers() {
	for i := range t.shards {
		t.shards[i].alarms.Stop()
	}
}
