package netem

import (
	"encoding/binary"
	"sort"
)

const (
	flowsKept    = 4096 // at least this many of the latest flows, and at most twice as many
	segmentsKept = 2048 // likewise, of each flow's latest segments
)

// A flowKey is two addresses and two ports.
type flowKey [2*16 + 2*2]byte

// A flowTable numbers TCP data segments for scripts. When the recent flows fill their map it
// replaces the older one, which forgets those that have been silent for longest.
type flowTable struct {
	recent, older map[flowKey]*flow
}

type flow struct {
	first    uint32   // the sequence number of the first byte seen
	next     uint32   // and of the first not yet seen
	segments int      // first transmissions so far
	starts   []uint32 // where the latest of them began
}

// number returns the packet's Segment and Retransmission.
func (t *flowTable) number(packet []byte) (segment int, retransmission bool) {
	d := parseIP(packet)
	tcp := d.payload
	if !d.isTCP || len(tcp) < tcpHeaderLen {
		return 0, false
	}
	seq, size, syn := binary.BigEndian.Uint32(tcp[4:]), len(tcp)-int(tcp[12]>>4)*4, tcp[13]&tcpSYN != 0
	if syn {
		seq++
	} else if size <= 0 {
		return 0, false
	}
	var key flowKey
	copy(key[:], tcp[:4])
	copy(key[4:], d.addrs)
	f := t.find(key, seq)
	if syn && seq != f.first { // a new connection between the same ports
		*f = flow{first: seq, next: seq}
	}
	if size <= 0 {
		return 0, false
	}
	return f.number(seq, size)
}

func (t *flowTable) find(key flowKey, seq uint32) *flow {
	if f := t.recent[key]; f != nil {
		return f
	}
	f := t.older[key]
	if f == nil {
		f = &flow{first: seq, next: seq}
	}
	if t.recent == nil || len(t.recent) == flowsKept {
		t.recent, t.older = map[flowKey]*flow{}, t.recent
	}
	t.recent[key] = f
	return f
}

func (f *flow) number(seq uint32, size int) (segment int, retransmission bool) {
	retransmission = after(f.next, seq)
	if end := seq + uint32(size); after(end, f.next) {
		f.next = end
	}
	if retransmission {
		i := sort.Search(len(f.starts), func(i int) bool { return after(f.starts[i], seq) })
		if i == 0 {
			return 0, true
		}
		return f.segments - len(f.starts) + i, true
	}
	if len(f.starts) == 2*segmentsKept {
		f.starts = f.starts[:copy(f.starts, f.starts[segmentsKept:])]
	}
	f.starts = append(f.starts, seq)
	f.segments++
	return f.segments, false
}

func after(a, b uint32) bool { return int32(a-b) > 0 }
