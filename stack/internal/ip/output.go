package ip

import (
	"cmp"
	"sync"

	"github.com/utcp-stack/utcp/internal/header"
	"github.com/utcp-stack/utcp/stack/internal/device"
)

// A Route says how a message is to be sent.
type Route struct {
	Src, Dst header.Addr
	Local    bool  // it stays inside the host
	Lane     uint8 // of the device
	MTU      int
	Class    uint8
	HopLimit uint8 // or zero for the usual one
}

// An outbox is the room in which a packet is put together.
type outbox struct {
	packet  device.Packet
	payload [1][]byte
}

var outboxes = sync.Pool{New: func() any { return new(outbox) }}

// Send sends a finished UDP or ICMP message, in fragments if it is too large for the route.
func (h *Host) Send(r *Route, protocol uint8, message []byte) {
	if dst := r.Dst.Netip(); dst.IsMulticast() {
		if !r.Local && StaysInside(dst) {
			return
		}
		r.HopLimit = cmp.Or(r.HopLimit, 1) // RFC 1112 section 6.1
	}
	o := outboxes.Get().(*outbox)
	defer outboxes.Put(o)
	p := &o.packet
	send := func(headerLen int, payload []byte) {
		if r.Class != 0 || r.HopLimit != 0 {
			header.SetClass(p.Header(), r.Class, cmp.Or(r.HopLimit, header.HopLimit))
		}
		o.payload[0] = payload
		p.HeaderLen, p.Payload, p.Size = headerLen, o.payload[:], len(payload)
		h.cfg.Output(p, r.Local, r.Lane)
		o.payload[0] = nil
	}
	room := r.MTU - r.Dst.HeaderSize()
	if !r.Dst.Is4() {
		if len(message) <= room {
			send(header.PutIP(p.Header(), &r.Src, &r.Dst, protocol, 0, len(message)), message)
			return
		}
		room -= header.FragmentSize
	}
	if len(message) > room {
		room &^= 7
	}
	// A counter under a secret offset for each pair of hosts: RFC 7739 section 5.3.
	id := h.nextID.Add(1) + h.cfg.IDOffset(r.Src, r.Dst)
	for at := 0; at < len(message); at += room {
		piece := message[at:min(at+room, len(message))]
		send(header.PutFragment(p.Header(), &r.Src, &r.Dst, protocol, id, at, len(piece), at+room < len(message)), piece)
	}
}
