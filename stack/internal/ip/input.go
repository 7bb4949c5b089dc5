package ip

import (
	"cmp"
	"time"

	"github.com/utcp-stack/utcp/internal/drop"
	"github.com/utcp-stack/utcp/internal/header"
	"github.com/utcp-stack/utcp/stack/internal/device"
)

// A Packet is one that has arrived.
type Packet struct {
	header.IP
	// Local says that the host sent it to itself. The caller of Input sets it.
	Local bool
	// Own says that it is for one of the host's addresses.
	Own bool
	// Group says that it is a datagram to a broadcast or multicast address, which no error may answer.
	Group bool
}

// Input parses a into p, and reports whether p is then a whole packet of TCP, UDP or ICMP for the
// caller to deliver. If a is the fragment that completes a packet, it is replaced by that packet.
func (h *Host) Input(now time.Duration, a *device.Arrival, p *Packet) (bool, drop.Reason) {
	if reason := h.admit(a.Data, p); reason != drop.None {
		return false, reason
	}
	if p.Fragmented {
		whole, reason := h.fragments.add(now, &p.IP)
		if whole == nil {
			return false, reason
		}
		*a = device.Arrival{Data: whole, Trusted: p.Local}
		if reason := h.admit(whole, p); reason != drop.None || p.Fragmented {
			return false, cmp.Or(reason, drop.BadFragment)
		}
	}
	if p.Protocol == header.ProtoTCP || p.Protocol == header.ProtoUDP || p.Protocol == icmpProtocol(&p.Dst) {
		return true, drop.None
	}
	if p.Own && p.Protocol != header.ProtoNone {
		h.reportUnknownProtocol(p)
	}
	return false, drop.UnknownProtocol
}

// admit checks the header and both addresses: RFC 1122 section 3.2.1.
func (h *Host) admit(b []byte, p *Packet) drop.Reason {
	reason := p.Parse(b)
	if reason != drop.None && !p.Problem.Report {
		return reason
	}
	l, src := h.link.Load(), p.Src.Netip()
	p.Own, p.Group = l.has(&p.Dst), false
	if !p.Own {
		dst := p.Dst.Netip()
		p.Group = h.IsGroup(dst)
		p.Own = p.Local && dst.IsLoopback()
		if p.Group && (p.Protocol != header.ProtoUDP || !p.Local && StaysInside(dst)) || !p.Group && !p.Local && (!h.cfg.Promiscuous || !IsUnicast(dst)) {
			return drop.NotOurs
		}
	}
	// A host that has no address yet can only ask a group for one: RFC 1122 section 3.2.1.3 (a).
	if !p.Local && (!IsUnicast(src) && (!p.Group || !src.IsUnspecified()) || h.IsBroadcast(src) || l.has(&p.Src) || p.Src == p.Dst) {
		return drop.BadSource
	}
	if reason != drop.None {
		h.reportProblem(&p.IP, p.Local, p.Problem)
	}
	return reason
}
