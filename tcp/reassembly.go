package tcp

import (
	"slices"
	"sync"

	"github.com/utcp-stack/utcp/internal/header"
	"github.com/utcp-stack/utcp/internal/ranges"
	"github.com/utcp-stack/utcp/tcp/internal/flight"
)

// An island is data that has arrived above a hole.
type island = ranges.Range[struct{}]

var islands = sync.Pool{New: func() any { return new(island) }}

// reassembly lists what has arrived above RCV.NXT, and reports it in SACK blocks.
type reassembly struct {
	set       ranges.Set[struct{}] // no two touch
	count     int
	bytes     int
	recent    [4]int64     // a byte of each island that last grew, the latest first
	duplicate flight.Block // for the next ACK's D-SACK
}

func (r *receiver) reassembly() *reassembly {
	if r.ahead == nil {
		r.ahead = new(reassembly)
	}
	return r.ahead
}

func (r *receiver) hasHoles() bool { return r.ahead != nil && r.ahead.count > 0 }

// hasNews reports that an ACK would tell of a hole or a duplicate.
func (r *receiver) hasNews() bool {
	return r.hasHoles() || r.ahead != nil && !r.ahead.duplicate.Empty()
}

func (r *receiver) duplicate(b flight.Block) { r.reassembly().duplicate = b }

// forgetDuplicate follows each ACK: a duplicate is reported only once (RFC 2883 section 4).
func (r *receiver) forgetDuplicate() {
	if r.ahead != nil {
		r.ahead.duplicate = flight.Block{}
	}
}

func (a *reassembly) end() int64 { return a.set.Last().End }

// admits bounds the islands at what losing every other 512-byte segment would make. Past that, data
// is taken only if it joins one.
func (a *reassembly) admits(start int64, size, bufferSize int) bool {
	if a.count < max(bufferSize/1024, 16) {
		return true
	}
	near := a.set.From(start - 1)
	return near != nil && near.Start <= start+int64(size)
}

// add records b, which lies at or above nxt, and returns the new RCV.NXT.
func (a *reassembly) add(b flight.Block, nxt int64) int64 {
	joined := b
	for i := a.set.From(b.Start - 1); i != nil && i.Start <= b.End; {
		if twice := (flight.Block{Start: max(b.Start, i.Start), End: min(b.End, i.End)}); a.duplicate.Empty() {
			a.duplicate = twice
		}
		joined = flight.Block{Start: min(joined.Start, i.Start), End: max(joined.End, i.End)}
		next := i.Next()
		a.set.Remove(i)
		a.count, a.bytes = a.count-1, a.bytes-i.Len()
		islands.Put(i)
		i = next
	}
	if joined.Start == nxt {
		return joined.End
	}
	i := islands.Get().(*island)
	i.Start, i.End = joined.Start, joined.End
	a.set.Insert(i)
	a.count, a.bytes = a.count+1, a.bytes+i.Len()
	a.touch(joined)
	return nxt
}

// touch makes b the most recent island.
func (a *reassembly) touch(b flight.Block) {
	old := a.recent
	kept := append(a.recent[:0], b.Start)
	for _, at := range old {
		if len(kept) < len(old) && (at < b.Start || at >= b.End) {
			kept = append(kept, at)
		}
	}
}

// putSACKs writes up to limit blocks: RFC 2018 section 4, RFC 2883 section 4.
func (r *receiver) putSACKs(h *header.TCP, limit int, dsack bool) {
	a := r.ahead
	if a == nil {
		return
	}
	first := 0 // of the blocks that are not a D-SACK
	put := func(i *island) {
		block := header.SACKBlock{Left: r.seq(i.Start), Right: r.seq(i.End)}
		if h.Blocks < limit && !slices.Contains(h.SACK[first:h.Blocks], block) {
			h.SACK[h.Blocks] = block
			h.Blocks++
		}
	}
	putHolding := func(at int64) {
		if i := a.set.From(at); i != nil && i.Start <= at {
			put(i)
		}
	}
	if d := a.duplicate; dsack && !d.Empty() {
		h.SACK[0], h.Blocks, first = header.SACKBlock{Left: r.seq(d.Start), Right: r.seq(d.End)}, 1, 1
		putHolding(d.Start)
	}
	for _, at := range a.recent {
		putHolding(at)
	}
	for i := a.set.Last(); i != nil && h.Blocks < limit; i = i.Prev() {
		put(i)
	}
}
