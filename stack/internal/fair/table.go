// Package fair keeps a table that can make way when it is full. It names the entry to give up: the
// idlest of the source that has the most, so that one client's flood costs only that client.
package fair

import (
	"container/heap"
	"maps"
	"time"

	"github.com/utcp-stack/utcp/internal/header"
)

// A Table maps keys to values that each belong to a source. The zero value is empty. It takes no lock.
type Table[K comparable, V any] struct {
	// ActiveAt, if set, returns when a value was last used. It is asked only when a victim is sought,
	// so using a value costs the table nothing. Without it, the oldest is the idlest.
	ActiveAt func(V) time.Duration

	entries   map[K]*entry[K, V]
	sources   map[header.Addr]*source[K, V]
	greediest ranking[*source[K, V]]
	most      int // entries, since the maps were made
}

type entry[K comparable, V any] struct {
	rank
	key      K
	value    V
	source   *source[K, V]
	activeAt time.Duration // or later
}

type source[K comparable, V any] struct {
	rank
	addr   header.Addr
	idlest ranking[*entry[K, V]]
}

func (e *entry[K, V]) before(other *entry[K, V]) bool { return e.activeAt < other.activeAt }

func (s *source[K, V]) before(other *source[K, V]) bool {
	if len(s.idlest) != len(other.idlest) {
		return len(s.idlest) > len(other.idlest)
	}
	return len(s.idlest) > 0 && s.idlest[0].before(other.idlest[0])
}

// Len returns the number of entries.
func (t *Table[K, V]) Len() int { return len(t.entries) }

// Count returns how many of them belong to a source.
func (t *Table[K, V]) Count(from header.Addr) int {
	if s := t.sources[from]; s != nil {
		return len(s.idlest)
	}
	return 0
}

// Get returns the value of a key, or the zero value.
func (t *Table[K, V]) Get(key K) (value V) {
	if e := t.entries[key]; e != nil {
		return e.value
	}
	return value
}

// Values returns all values, in no order.
func (t *Table[K, V]) Values() []V {
	values := make([]V, 0, len(t.entries))
	for _, e := range t.entries {
		values = append(values, e.value)
	}
	return values
}

// Add makes an entry for a key that has none.
func (t *Table[K, V]) Add(key K, value V, from header.Addr, now time.Duration) {
	if t.entries == nil {
		t.entries, t.sources = map[K]*entry[K, V]{}, map[header.Addr]*source[K, V]{}
	}
	s := t.sources[from]
	if s == nil {
		s = &source[K, V]{addr: from}
		t.sources[from] = s
		heap.Push(&t.greediest, s)
	}
	e := &entry[K, V]{key: key, value: value, source: s, activeAt: now}
	t.entries[key] = e
	t.most = max(t.most, len(t.entries))
	heap.Push(&s.idlest, e)
	heap.Fix(&t.greediest, s.index)
}

// Remove takes out the entry of a key, if it has one.
func (t *Table[K, V]) Remove(key K) {
	e := t.entries[key]
	if e == nil {
		return
	}
	delete(t.entries, key)
	s := e.source
	if heap.Remove(&s.idlest, e.index); len(s.idlest) > 0 {
		heap.Fix(&t.greediest, s.index)
	} else {
		heap.Remove(&t.greediest, s.index)
		delete(t.sources, s.addr)
	}
	if t.most >= 64 && len(t.entries) <= t.most/8 { // Go's maps never give memory back
		t.entries, t.sources, t.most = maps.Collect(maps.All(t.entries)), maps.Collect(maps.All(t.sources)), len(t.entries)
	}
}

// Victim returns the entry that should make way, and when it was last used. The table must not be empty.
func (t *Table[K, V]) Victim() (key K, value V, activeAt time.Duration) {
	for t.ActiveAt != nil {
		s := t.greediest[0]
		e := s.idlest[0]
		at := t.ActiveAt(e.value)
		if at <= e.activeAt {
			break
		}
		e.activeAt = at
		heap.Fix(&s.idlest, 0)
		heap.Fix(&t.greediest, 0)
	}
	e := t.greediest[0].idlest[0]
	return e.key, e.value, e.activeAt
}
