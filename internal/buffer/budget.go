package buffer

import (
	"math/bits"
	"sync/atomic"
)

// The sizes of a page. A budget uses one that suits its limit.
const (
	MinPageSize = 1 << minPageShift
	MaxPageSize = 1 << maxPageShift

	minPageShift, maxPageShift = 12, 14
	// leastPages is how many pages a budget should have, before it uses larger ones.
	leastPages = 2048
)

// A Budget is the memory that one stack may hold in buffers. It is safe for concurrent use.
//
// Memory is reserved before it is used: a window that has been offered is a promise to store that
// much. The first page of each stream needs no reservation, so that none can be starved.
type Budget struct {
	limit     int64
	pageShift uint8
	reserved  atomic.Int64
	used      atomic.Int64
}

// NewBudget returns a budget of limit bytes.
func NewBudget(limit int64) *Budget {
	shift := bits.Len64(uint64(limit/leastPages)) - 1
	return &Budget{limit: limit, pageShift: uint8(min(max(shift, minPageShift), maxPageShift))}
}

// Limit returns the size of the budget.
func (b *Budget) Limit() int64 { return b.limit }

// PageSize returns the unit in which a stream takes memory.
func (b *Budget) PageSize() int { return 1 << b.pageShift }

// streamLimit leaves a part that only datagrams can have.
func (b *Budget) streamLimit() int64 { return b.limit - b.limit/8 }

func (b *Budget) reserve(n, limit int64) bool {
	if b.reserved.Add(n) > limit {
		b.reserved.Add(-n)
		return false
	}
	return true
}

// Take reserves and uses n bytes, if they fit.
func (b *Budget) Take(n int) bool {
	ok := b.reserve(int64(n), b.limit)
	if ok {
		b.used.Add(int64(n))
	}
	return ok
}

// Force is Take whether or not they fit.
func (b *Budget) Force(n int) {
	b.reserved.Add(int64(n))
	b.used.Add(int64(n))
}

// Give returns n bytes from Take or Force.
func (b *Budget) Give(n int) { b.Force(-n) }

// Used returns the bytes that hold data.
func (b *Budget) Used() int64 { return b.used.Load() }

// Reserved returns the bytes that are used or promised, other than the streams' first pages.
func (b *Budget) Reserved() int64 { return b.reserved.Load() }

// Share returns how much one holder may reserve in all, if it has that much now.
//
// No one can tell which holder will stall and keep what it has. So the first half of the budget goes
// in large shares, for the few that need them, and the rest in small ones that last for hundreds.
func (b *Budget) Share(own int) int {
	others := b.reserved.Load() - int64(own)
	return int(min(max(b.limit/2-others, 0)/2+max(b.streamLimit()-others, 0)/64, 1<<30))
}

// Ample reports that under a quarter of the budget is reserved, apart from own. Only then may memory
// be reserved, or stay so, for a need that has not been shown.
func (b *Budget) Ample(own int) bool { return b.reserved.Load()-int64(own) < b.limit/4 }

// Strained reports that over a quarter of the budget holds data. Then no more should be taken in
// than is seen to move on.
func (b *Budget) Strained() bool { return b.used.Load() > b.limit/4 }
