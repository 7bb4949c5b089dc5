package buffer

import (
	"math/bits"
	"sync"
)

// Pages come back from the pool dirty; a stream gives out only what was written to it.
type page struct{ data []byte }

// pages has a pool for each size.
var pages [maxPageShift + 1]sync.Pool

func newPage(shift uint8) *page {
	if pg, ok := pages[shift].Get().(*page); ok {
		return pg
	}
	return &page{make([]byte, 1<<shift)}
}

// A ring maps page numbers from low up to high to their pages. Slots outside that span are nil.
type ring struct {
	slots     []*page // a power of two
	origin    int64   // the offset at which page zero starts
	low, high int64
	held      int
	shift     uint8
}

const minRing = 16

// rings pools empty rings by the logarithm of their size.
var rings [32]sync.Pool

func newRing(size int) *ring {
	class := bits.Len(uint(max(size, minRing) - 1))
	if r, ok := rings[class].Get().(*ring); ok {
		return r
	}
	return &ring{slots: make([]*page, 1<<class)}
}

func (r *ring) free() { rings[bits.Len(uint(len(r.slots)-1))].Put(r) }

func (r *ring) slot(number int64) **page { return &r.slots[int(number)&(len(r.slots)-1)] }

func (r *ring) number(offset int64) int64 { return (offset - r.origin) >> r.shift }

// rest returns the page that holds offset, from there to its end.
func (r *ring) rest(offset int64) []byte {
	return (*r.slot(r.number(offset))).data[(offset-r.origin)&(1<<r.shift-1):]
}

// spanning returns r, or a larger ring in its place, with slots for the pages from low up to high.
func (r *ring) spanning(low, high int64) *ring {
	low, high = min(r.low, low), max(r.high, high)
	if old := r; int(high-low) > len(old.slots) {
		r = newRing(int(high - low))
		r.origin, r.held, r.shift = old.origin, old.held, old.shift
		for i := old.low; i < old.high; i++ {
			*r.slot(i), *old.slot(i) = *old.slot(i), nil
		}
		old.free()
	}
	r.low, r.high = low, high
	return r
}
