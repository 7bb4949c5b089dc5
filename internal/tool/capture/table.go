package capture

import (
	"cmp"
	"fmt"
	"net/netip"
	"slices"
	"time"
)

// A table sorts segments into connections.
type table struct {
	connections []*connection
	latest      map[[2]netip.AddrPort]*connection // by its ends, the lower first
	taps        map[tap]uint32
	events      int

	maxEvents, maxConnections int
}

// A connection's first half is the one that was seen first.
type connection [2]half

// A half is the packets that one end of a connection sent.
type half struct {
	src     netip.AddrPort
	packets []packet
	blocks  []block
	iss     uint32
	sawSYN  bool
	ended   bool // by a FIN or a reset
}

func newTable(maxEvents, maxConnections int) *table {
	return &table{
		latest: map[[2]netip.AddrPort]*connection{}, taps: map[tap]uint32{},
		maxEvents: maxEvents, maxConnections: maxConnections,
	}
}

func (t *table) add(s *segment) error {
	if t.events += 1 + int(s.sacks); t.events > t.maxEvents {
		return fmt.Errorf("the limit of %d TCP packets and SACK blocks is reached", t.maxEvents)
	}
	key := [2]netip.AddrPort{s.src, s.dst}
	if s.src.Compare(s.dst) > 0 {
		key = [2]netip.AddrPort{s.dst, s.src}
	}
	c := t.latest[key]
	if c == nil || c.reusedBy(s) {
		if len(t.connections) == t.maxConnections {
			return fmt.Errorf("the limit of %d connections is reached", t.maxConnections)
		}
		c = &connection{{src: s.src}, {src: s.dst}}
		t.latest[key], t.connections = c, append(t.connections, c)
	}
	id, known := t.taps[s.seenAt]
	if !known && len(t.taps) < maxInterfaces {
		id = uint32(len(t.taps))
		t.taps[s.seenAt] = id
	}
	s.tap = id
	own, _ := c.halves(s.src)
	own.add(s)
	return nil
}

func (c *connection) halves(src netip.AddrPort) (own, peer *half) {
	if c[0].src == src {
		return &c[0], &c[1]
	}
	return &c[1], &c[0]
}

// reusedBy reports whether s opens a new connection on c's ports.
func (c *connection) reusedBy(s *segment) bool {
	own, peer := c.halves(s.src)
	switch {
	case s.flags&flagSYN == 0:
		return false
	case own.sawSYN:
		return s.seq != own.iss || s.flags&flagACK == 0 && own.ended
	case s.flags&flagACK != 0:
		// The capture may have begun after a first SYN-ACK, or in an older connection.
		return len(own.packets) > 0 && own.packets[0].seq != s.seq+1
	default:
		return len(own.packets) > 0 || !peer.sawSYN
	}
}

func (h *half) add(s *segment) {
	if s.vagueTap && h.justSaw(s) {
		return
	}
	if s.flags&flagSYN != 0 {
		h.iss, h.sawSYN = s.seq, true
	}
	h.ended = h.ended || s.flags&(flagFIN|flagRST) != 0
	s.firstSACK = uint32(len(h.blocks))
	h.blocks = append(h.blocks, s.blocks[:s.sacks]...)
	h.packets = append(h.packets, s.packet)
}

// justSaw reports whether s repeats a packet of the last millisecond, as it
// does on a bridge and its port. A retransmission has a new IP ID; where there
// is none to tell by, only the very last packet counts.
func (h *half) justSaw(s *segment) bool {
	depth := 64
	if s.ipID == 0 {
		depth = 1
	}
	return slices.ContainsFunc(h.packets[max(0, len(h.packets)-depth):], func(p packet) bool {
		return p.seq == s.seq && p.ack == s.ack && p.length == s.length && p.flags == s.flags && p.ipID == s.ipID &&
			(s.at-p.at).Abs() < time.Millisecond && slices.Equal(h.sacks(p), s.blocks[:s.sacks])
	})
}

func (h *half) sacks(p packet) []block { return h.blocks[p.firstSACK:][:p.sacks] }

// settle puts the packets in order of time and drops the copies from other
// taps. The tap that last showed something new is the one believed. Matching
// copies one to one would fail, since offloads cut and merge packets between taps.
func (h *half) settle() {
	slices.SortStableFunc(h.packets, func(a, b packet) int { return cmp.Compare(a.at, b.at) })
	var believed uint32
	var seq, ack highWater
	kept := h.packets[:0]
	for _, p := range h.packets {
		newSeq := seq.raise(p.seq + p.length)
		if newAck := p.flags&flagACK != 0 && ack.raise(p.ack); newSeq || newAck {
			believed = p.tap
		}
		if p.tap == believed {
			kept = append(kept, p)
		}
	}
	h.packets = kept
}

// A highWater is the highest sequence number seen.
type highWater struct {
	value uint32
	set   bool
}

func (w *highWater) raise(v uint32) bool {
	if w.set && int32(v-w.value) <= 0 {
		return false
	}
	*w = highWater{v, true}
	return true
}

func (t *table) flows() (flows []*Flow) {
	for _, c := range t.connections {
		c[0].settle()
		c[1].settle()
		for i := range c {
			if f := newFlow(&c[i], &c[1-i]); f.Segments > 0 {
				flows = append(flows, f)
			}
		}
	}
	return flows
}
