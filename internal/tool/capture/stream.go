package capture

import (
	"github.com/utcp-stack/utcp/internal/ranges"
	"github.com/utcp-stack/utcp/internal/tool/figure"
)

// A stream follows a sender's sequence space in 64-bit offsets.
type stream struct {
	base           uint32 // the sequence number of offset zero
	sndMax, sndUna int64
	fin            int64

	based, sent, acked, finished bool
}

// offset unwraps seq to the offset nearest to the stream's front.
func (s *stream) offset(seq uint32) int64 {
	if !s.based {
		s.base, s.based = seq, true
	}
	front := max(s.sndMax, s.sndUna)
	return front + int64(int32(seq-s.base-uint32(front)))
}

// send splits p's payload into the part below the highest byte sent so far,
// and the new part. Either may be empty.
func (s *stream) send(p packet) (resent, sent figure.Span) {
	if p.flags&flagSYN != 0 {
		p.seq++
	}
	start := s.offset(p.seq)
	end := start + int64(p.length)
	if p.flags&flagFIN != 0 {
		s.fin, s.finished = end, true
	}
	// A keep-alive may carry one old byte (RFC 9293 section 3.8.4).
	if keepAlive := p.length == 1 && s.acked && end == s.sndUna && end <= s.sndMax; keepAlive || p.length == 0 {
		return resent, sent
	}
	if !s.sent {
		s.sndMax, s.sent = start, true
	}
	resent = figure.Span{At: p.at, Start: start, End: min(end, s.sndMax)}
	sent = figure.Span{At: p.at, Start: max(start, s.sndMax), End: end}
	s.sndMax = max(s.sndMax, end)
	return resent, sent
}

func (s *stream) acknowledge(p packet) {
	ack := s.offset(p.ack)
	if s.finished && ack == s.fin+1 {
		ack-- // the FIN is no byte of the stream
	}
	if !s.acked || ack > s.sndUna {
		s.sndUna, s.acked = ack, true
	}
}

// A scoreboard counts the bytes SACKed above snd.una.
type scoreboard struct {
	set   ranges.Set[struct{}]
	bytes int64
}

func (b *scoreboard) add(start, end int64) {
	if start >= end {
		return
	}
	for r := b.set.From(start - 1); r != nil && r.Start <= end; r = b.set.From(start - 1) {
		start, end = min(start, r.Start), max(end, r.End)
		b.remove(r)
	}
	b.set.Insert(&ranges.Range[struct{}]{Start: start, End: end})
	b.bytes += end - start
}

func (b *scoreboard) forgetBelow(offset int64) {
	for r := b.set.First(); r != nil && r.Start < offset; r = b.set.First() {
		end := r.End
		b.remove(r)
		b.add(offset, end)
	}
}

func (b *scoreboard) remove(r *ranges.Range[struct{}]) {
	b.bytes -= r.End - r.Start
	b.set.Remove(r)
}
