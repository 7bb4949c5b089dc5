package tcp

import (
	"math"

	"github.com/utcp-stack/utcp/internal/buffer"
	"github.com/utcp-stack/utcp/internal/drop"
	"github.com/utcp-stack/utcp/tcp/internal/flight"
)

const (
	initialReceiveBuffer = 256 << 10
	noFIN                = math.MaxInt64 - 1
)

// receiver holds the incoming stream. Bytes from read up to nxt await the application; those above
// nxt are stored where they belong, and listed in ahead.
type receiver struct {
	buf   buffer.Stream
	ahead *reassembly // nil until something comes out of order or twice
	lent  []byte      // a waiting reader's buffer; its length is what has been put there

	read  int64
	nxt   int64 // RCV.NXT
	edge  int64 // RCV.NXT + RCV.WND, the highest ever offered
	finAt int64
	tuner tuner

	irs   uint32
	size  int32 // RCV.BUFF
	scale uint8
	fixed bool // the application chose size
	shut  bool // it will not wait for more
	// starved is set from when the next data found no memory until the application has caught up.
	starved bool
}

func (r *receiver) seq(offset int64) uint32 { return r.irs + 1 + uint32(offset) }

// offset returns the position nearest RCV.NXT that has that sequence number.
func (r *receiver) offset(seq uint32) int64 { return r.nxt + int64(int32(seq-r.seq(r.nxt))) }

func (r *receiver) finished() bool { return r.nxt > r.finAt }
func (r *receiver) dataEnd() int64 { return min(r.nxt, r.finAt) }
func (r *receiver) unread() int    { return int(r.dataEnd() - r.read) }
func (r *receiver) window() int    { return int(max(r.edge-r.nxt, 0)) }

// acceptable is RFC 9293 table 6, widened by the right edge itself. An ACK has that sequence number
// when the peer has filled the window, and a closed window must still let ACKs in (MUST-66).
func (r *receiver) acceptable(start int64, length int) bool {
	return start <= max(r.edge, r.nxt) && start+int64(max(length, 1)) > r.nxt
}

// insert stores an acceptable segment. It reports whether that simply extended the stream, and why
// any of it was left out.
func (r *receiver) insert(start int64, data []byte, fin bool, budget *buffer.Budget) (orderly bool, reason drop.Reason) {
	orderly = start == r.nxt && !r.hasHoles()
	if old := r.nxt - start; old > 0 {
		r.duplicate(flight.Block{Start: start, End: r.nxt})
		start, data = r.nxt, data[old:]
	}
	if room := max(min(r.edge, r.finAt)-start, 0); int64(len(data)) > room {
		data, fin, reason = data[:room], false, drop.OutOfWindow
	}
	if start > r.nxt && !r.reassembly().admits(start, len(data), int(r.size)) {
		return false, drop.ReassemblyLimit
	}
	// A byte in each page would hold a whole window of memory for nothing.
	if start > r.nxt && budget.Strained() && r.buf.Held() > 4*(r.ahead.bytes+r.unread())+buffer.PageSize {
		return false, drop.NoMemory
	}
	if n := r.store(start, data, budget); n < len(data) {
		data, fin, reason = data[:n], false, drop.NoMemory
		r.starved = r.starved || start == r.nxt
	}
	end := start + int64(len(data))
	// A FIN cannot lie below data that has already come, or move once it is known.
	if fin && (end == r.finAt || r.finAt == noFIN && (!r.hasHoles() || r.ahead.end() <= end)) {
		r.finAt = end
		end++
	}
	switch {
	case end == start:
	case start == r.nxt && !r.hasHoles():
		r.nxt = end
	default:
		r.nxt = r.reassembly().add(flight.Block{Start: start, End: end}, r.nxt)
	}
	r.trim(budget)
	return orderly && reason == drop.None, reason
}

// store copies data to a waiting reader if it is next, and otherwise to the buffer.
func (r *receiver) store(start int64, data []byte, budget *buffer.Budget) int {
	next, n := start == r.read, 0
	if next {
		n = copy(r.lent[len(r.lent):cap(r.lent)], data)
		r.lent = r.lent[:len(r.lent)+n]
		r.read += int64(n)
	}
	return n + r.buf.Write(start+int64(n), data[n:], budget, next)
}

// take moves buffered bytes to p.
func (r *receiver) take(p []byte, budget *buffer.Budget) int {
	n := min(len(p), r.unread())
	r.buf.Read(r.read, p[:n])
	r.read += int64(n)
	r.trim(budget)
	return n
}

// trim frees what has been read, so that an idle connection holds no buffer.
func (r *receiver) trim(budget *buffer.Budget) {
	if r.unread() == 0 && !r.hasHoles() {
		r.buf.Release(budget)
	} else {
		r.buf.Discard(r.read, budget)
	}
}

// stop forgets what can no longer be delivered.
func (r *receiver) stop(budget *buffer.Budget) {
	r.ahead = nil
	r.trim(budget)
}

// discard forgets everything.
func (r *receiver) discard(budget *buffer.Budget) {
	r.read = r.dataEnd()
	r.stop(budget)
}

// offer returns the window that could be advertised now, or zero if that would not move the right
// edge far enough to be worth it: RFC 9293 section 3.8.6.2.2.
func (r *receiver) offer(mss int, budget *buffer.Budget) int {
	share := budget.Share() + r.buf.Held() - r.unread()
	if r.unread() == 0 { // a reader that keeps up is never shut out
		share = max(share, buffer.PageSize, mss+1<<r.scale)
	}
	free := min(int(r.size)-r.unread(), share, math.MaxUint16<<r.scale) >> r.scale << r.scale
	if free-r.offered() < min(int(r.size)/2, mss) {
		return 0
	}
	return free
}

// offered is the window as the peer sees it, rounded down by scaling (RFC 7323 section 2.4).
func (r *receiver) offered() int { return r.window() >> r.scale << r.scale }

// advertise returns the window field of a segment.
func (r *receiver) advertise(mss int, budget *buffer.Budget) uint16 {
	if r.starved { // an open window would have the peer take the drops for loss, and give up
		return 0
	}
	r.edge = max(r.edge, r.nxt+int64(r.offer(mss, budget)))
	return uint16(min(r.window()>>r.scale, math.MaxUint16))
}
