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

	read    int64
	nxt     int64 // RCV.NXT
	edge    int64 // RCV.NXT + RCV.WND, the highest ever offered
	finAt   int64
	promise promise
	tuner   tuner

	irs   uint32
	size  int32 // RCV.BUFF
	scale uint8
	fixed bool // the application chose size
	shut  bool // it will not wait for more
	done  bool // nothing more will be stored
}

func (r *receiver) seq(offset int64) uint32 { return r.irs + 1 + uint32(offset) }

// offset returns the position nearest RCV.NXT that has that sequence number.
func (r *receiver) offset(seq uint32) int64 { return r.nxt + int64(int32(seq-r.seq(r.nxt))) }

func (r *receiver) finished() bool { return r.nxt > r.finAt }
func (r *receiver) dataEnd() int64 { return min(r.nxt, r.finAt) }
func (r *receiver) unread() int    { return int(r.dataEnd() - r.read) }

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
	if n := r.store(start, data, budget); n < len(data) {
		data, fin, reason = data[:n], false, drop.NoMemory
	}
	end := start + int64(len(data))
	if fin && start == r.nxt && r.hasHoles() && r.ahead.end() > end+1 {
		r.ahead = nil // what lies beyond the stream's end was never part of it
	}
	// Out of order, a FIN cannot lie below data that has already come, or move once it is known.
	if fin && (start == r.nxt || end == r.finAt || r.finAt == noFIN && (!r.hasHoles() || r.ahead.end() <= end)) {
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

// store copies data to a waiting reader if it is next, and otherwise to the buffer. Only data beyond
// the promised window can find no room.
func (r *receiver) store(start int64, data []byte, budget *buffer.Budget) (n int) {
	if start == r.read {
		n = copy(r.lent[len(r.lent):cap(r.lent)], data)
		r.lent = r.lent[:len(r.lent)+n]
		r.read += int64(n)
	}
	from, end := start+int64(n), start+int64(len(data))
	if end > r.promise.edge {
		if r.buf.Discard(r.read, budget); end <= r.buf.Reach(r.read, budget) {
			r.promise.edge = r.buf.Cover(r.read, end, budget)
		}
		r.promise.edge = max(r.promise.edge, r.read)
		end = max(min(end, r.promise.edge), from)
	}
	r.buf.Write(r.read, from, data[n:end-start], budget)
	return int(end - start)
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
		r.buf.Empty(budget)
	} else {
		r.buf.Discard(r.read, budget)
	}
	if r.done = r.done || r.finished(); r.done {
		r.buf.Cover(r.read, r.dataEnd(), budget)
	} else {
		r.buf.Cover(r.read, r.promise.edge, budget)
	}
}

// stop forgets what can no longer be delivered.
func (r *receiver) stop(budget *buffer.Budget) {
	r.ahead, r.done = nil, true
	r.trim(budget)
}

// discard forgets everything.
func (r *receiver) discard(budget *buffer.Budget) {
	r.read = r.dataEnd()
	r.stop(budget)
}
