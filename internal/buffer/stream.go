// Package buffer holds the bytes of streams in pooled pages that count against a budget.
package buffer

// A Stream stores bytes by their offset, with gaps where nothing was written. The zero value is
// empty, and an empty stream holds no memory.
//
// Its methods take a base: the lowest offset that is still wanted, which never falls. Cover reserves
// the memory for a range from there, and a Write inside that range cannot fail.
type Stream struct {
	r        *ring
	reserved int32 // pages
	spare    int32 // pages after the first that need no reservation either
}

// SetFloor lets s hold that many bytes with no reservation, where that is more than a page.
func (s *Stream) SetFloor(size int, b *Budget) { s.spare = int32(max(size-1, 0) >> b.pageShift) }

// Floor returns what s can hold with no reservation.
func (s *Stream) Floor(b *Budget) int { return int(1+s.spare) << b.pageShift }

// Reserved returns the memory that s has reserved.
func (s *Stream) Reserved(b *Budget) int { return int(s.reserved) << b.pageShift }

// Held returns the memory that s holds.
func (s *Stream) Held() int {
	if s.r == nil {
		return 0
	}
	return s.r.held << s.r.shift
}

// start returns the offset of the page that base is in. An empty stream begins a page there.
func (s *Stream) start(base int64) int64 {
	if s.r == nil {
		return base
	}
	return s.r.origin + s.r.number(base)<<s.r.shift
}

// Reach returns the offset up to which s may plan to hold bytes, by its share of the budget.
func (s *Stream) Reach(base int64, b *Budget) int64 {
	share := b.Share(s.Reserved(b)) >> b.pageShift << b.pageShift
	return s.start(base) + int64(s.Floor(b)+share)
}

// Cover makes the reservation just enough for the bytes from base up to end. It returns end, or as
// far as the reservation goes if the budget has no more.
func (s *Stream) Cover(base, end int64, b *Budget) int64 {
	start := s.start(base)
	need := max((end-start+1<<b.pageShift-1)>>b.pageShift, int64(s.Held()>>b.pageShift))
	more := max(need-1-int64(s.spare), 0) - int64(s.reserved)
	if more < 0 {
		b.reserved.Add(more << b.pageShift)
	} else if more > 0 && !b.reserve(more<<b.pageShift, b.streamLimit()) {
		return start + int64(s.Floor(b)+s.Reserved(b))
	}
	s.reserved += int32(more)
	return end
}

// Write stores p at offset, which Cover must have provided for.
func (s *Stream) Write(base, offset int64, p []byte, b *Budget) {
	if len(p) == 0 {
		return
	}
	if s.r == nil {
		s.r = newRing(minRing)
		s.r.origin, s.r.shift, s.r.low, s.r.high, s.r.held = base, b.pageShift, 0, 0, 0
	}
	s.r = s.r.spanning(s.r.number(offset), s.r.number(offset+int64(len(p))-1)+1)
	r, before := s.r, s.r.held
	for len(p) > 0 {
		if slot := r.slot(r.number(offset)); *slot == nil {
			*slot = newPage(r.shift)
			r.held++
		}
		n := copy(r.rest(offset), p)
		p, offset = p[n:], offset+int64(n)
	}
	if added := r.held - before; added > 0 {
		b.used.Add(int64(added) << r.shift)
	}
}

// Read fills p with the bytes at offset, which must all have been written.
func (s *Stream) Read(offset int64, p []byte) {
	for len(p) > 0 {
		n := copy(p, s.r.rest(offset))
		p, offset = p[n:], offset+int64(n)
	}
}

// Slices appends to dst the pieces that make up n written bytes at offset. They are valid until
// those bytes are discarded.
func (s *Stream) Slices(dst [][]byte, offset int64, n int) [][]byte {
	for n > 0 {
		piece := s.r.rest(offset)
		piece = piece[:min(n, len(piece))]
		dst = append(dst, piece)
		n, offset = n-len(piece), offset+int64(len(piece))
	}
	return dst
}

// Discard frees the pages that lie wholly below base. It leaves the reservation to Cover.
func (s *Stream) Discard(base int64, b *Budget) {
	r := s.r
	if r == nil {
		return
	}
	before := r.held
	for end := min(r.number(base), r.high); r.low < end; r.low++ {
		if slot := r.slot(r.low); *slot != nil {
			pages[r.shift].Put(*slot)
			*slot = nil
			r.held--
		}
	}
	if freed := before - r.held; freed > 0 {
		b.used.Add(-int64(freed) << r.shift)
	}
	if r.held == 0 {
		r.free()
		s.r = nil
	}
}

// Empty frees every page, and leaves the reservation to Cover.
func (s *Stream) Empty(b *Budget) {
	if r := s.r; r != nil {
		s.Discard(r.origin+r.high<<r.shift, b)
	}
}

// Release frees every page and the reservation.
func (s *Stream) Release(b *Budget) {
	s.Empty(b)
	s.Cover(0, 0, b)
}
