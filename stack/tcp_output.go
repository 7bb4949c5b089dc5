package stack

import (
	"encoding/binary"
	"sync"

	"github.com/utcp-stack/utcp/internal/header"
	link "github.com/utcp-stack/utcp/stack/internal/device"
)

// An outbox is the room in which a packet is put together.
type outbox struct {
	segment header.Outgoing
	packet  link.Packet
}

var outboxes = sync.Pool{New: func() any { return new(outbox) }}

func newOutbox() *outbox { return outboxes.Get().(*outbox) }

func (o *outbox) free() {
	clear(o.segment.Payload[:cap(o.segment.Payload)])
	o.packet.Payload = nil
	outboxes.Put(o)
}

func (s *Stack) route(p *link.Packet, local bool, shard uint8) {
	if local {
		s.loopback.send(s, p)
	} else {
		s.device.send(p, shard)
	}
}

// sendSegment sends o's segment on a flow.
func (s *Stack) sendSegment(o *outbox, id *flowID, local bool, shard uint8) {
	seg, p := &o.segment, &o.packet
	seg.SrcPort, seg.DstPort = id.localPort, id.remotePort
	b, at := p.Header(), id.remote.HeaderSize()
	size := seg.Put(b[at:])
	header.PutIP(b, &id.local, &id.remote, header.ProtoTCP, seg.ECN, size+seg.Size)
	binary.BigEndian.PutUint16(b[at+header.TCPChecksumAt:], header.PseudoSum(&id.local, &id.remote, header.ProtoTCP, size+seg.Size))
	p.HeaderLen, p.Transport, p.ChecksumAt = at+size, at, header.TCPChecksumAt
	p.Payload, p.Size, p.PerPacket = seg.Payload, seg.Size, seg.PerPacket
	s.route(p, local, shard)
}

// sendHeader sends a segment that belongs to no connection.
func (s *Stack) sendHeader(id *flowID, local bool, h header.TCP) {
	o := newOutbox()
	defer o.free()
	o.segment.Reset()
	o.segment.TCP = h
	s.sendSegment(o, id, local, id.shard())
}

// sendDatagram sends a finished UDP or ICMP message, in fragments if it is larger than mtu.
func (s *Stack) sendDatagram(id *flowID, local bool, protocol uint8, message []byte, mtu int) {
	o := newOutbox()
	defer o.free()
	p := &o.packet
	p.ChecksumAt, p.PerPacket = 0, 0
	send := func(headerLen int, payload []byte) {
		o.segment.Payload = append(o.segment.Payload[:0], payload)
		p.HeaderLen, p.Payload, p.Size = headerLen, o.segment.Payload, len(payload)
		s.route(p, local, id.shard())
	}
	room := mtu - id.remote.HeaderSize()
	if !id.remote.Is4() {
		if len(message) <= room {
			send(header.PutIP(p.Header(), &id.local, &id.remote, protocol, 0, len(message)), message)
			return
		}
		room -= header.FragmentSize
	}
	if len(message) > room {
		room &^= 7
	}
	// A counter under a secret offset for each pair of hosts: RFC 7739 section 5.3.
	offset := s.secret.hash(forFragments, &flowID{local: id.local, remote: id.remote}, 0)
	ident := s.nextID.Add(1) + binary.BigEndian.Uint32(offset[:])
	for at := 0; at < len(message); at += room {
		piece := message[at:min(at+room, len(message))]
		send(header.PutFragment(p.Header(), &id.local, &id.remote, protocol, ident, at, len(piece), at+room < len(message)), piece)
	}
}
