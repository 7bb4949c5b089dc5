package ip

import (
	"encoding/binary"
	"syscall"

	"github.com/utcp-stack/utcp/internal/checksum"
	"github.com/utcp-stack/utcp/internal/drop"
	"github.com/utcp-stack/utcp/internal/header"
	"github.com/utcp-stack/utcp/stack/internal/device"
)

// Types of ICMP (RFC 792) and ICMPv6 (RFC 4443).
const (
	echoReply4, unreachable4, echo4, timeExceeded4, badParameter4 = 0, 3, 8, 11, 12

	unreachable6, tooBig6, timeExceeded6, badParameter6, echo6, echoReply6 = 1, 2, 3, 4, 128, 129
)

// Codes that the stack sends or treats apart.
const (
	noProtocol4, noPort4, tooBig4 = 2, 3, 4
	noPort6                       = 4
	reassemblyTimeExceeded        = 1
)

// The limit on ICMP errors sent to any one peer: RFC 4443 section 2.4 (f).
const icmpPerSecond, icmpBurst = 1000, 50

func icmpProtocol(a *header.Addr) uint8 {
	if a.Is4() {
		return header.ProtoICMP
	}
	return header.ProtoICMPv6
}

// icmpSum returns the sum over a message, which for IPv6 includes a pseudo-header.
func icmpSum(src, dst *header.Addr, message []byte) uint16 {
	if dst.Is4() {
		return checksum.Sum(message, 0)
	}
	return checksum.Sum(message, header.PseudoSum(src, dst, header.ProtoICMPv6, len(message)))
}

// InputICMP answers an echo request. For an error about a packet of the host's, it returns that and
// reports true.
func (h *Host) InputICMP(p *Packet) (Error, bool, drop.Reason) {
	m := p.Payload
	if len(m) < header.ICMPSize {
		return Error{}, false, drop.Malformed
	}
	if icmpSum(&p.Src, &p.Dst, m) != 0xffff {
		return Error{}, false, drop.Checksum
	}
	request, reply, classify := uint8(echo6), uint8(echoReply6), classify6
	if p.Dst.Is4() {
		request, reply, classify = echo4, echoReply4, classify4
	}
	if m[0] == request {
		if !p.Own { // answering for an intercepted address would say that a host is up when no one knows
			return Error{}, false, drop.NotOurs
		}
		h.sendICMP(&p.IP, p.Local, reply, 0, binary.BigEndian.Uint32(m[4:]), m[header.ICMPSize:])
		return Error{}, false, drop.None
	}
	e, ok := classify(m)
	if sent := &e.Sent; !ok || sent.ParseQuoted(m[header.ICMPSize:]) != drop.None || sent.Offset != 0 || len(sent.Payload) < minQuoted || sent.Src != p.Dst {
		return Error{}, false, drop.ICMPIgnored
	}
	return e, true, drop.None
}

// minQuoted is how much of the transport header an error always quotes.
const minQuoted = 8

// An Error is what an ICMP error means to a connection.
type Error struct {
	Errno syscall.Errno
	Hard  bool // RFC 1122 section 4.2.3.9
	MTU   int  // not zero for "too big"
	// Sent is the packet that it is about, with at least eight bytes of its Payload.
	Sent header.IP
}

// classify4 gives the errors that Linux gives. Source quench is ignored (RFC 6633).
func classify4(m []byte) (Error, bool) {
	switch kind, code := m[0], m[1]; {
	case kind == timeExceeded4 && code != reassemblyTimeExceeded:
		return Error{Errno: syscall.EHOSTUNREACH}, true
	case kind == badParameter4:
		return Error{Errno: syscall.EPROTO, Hard: true}, true
	case kind != unreachable4 || code > 15:
		return Error{}, false
	case code == tooBig4: // a router that predates RFC 1191 gives no size, and 576 is the safe guess
		if mtu := int(binary.BigEndian.Uint16(m[6:])); mtu != 0 {
			return Error{MTU: max(mtu, minMTU)}, true
		}
		return Error{MTU: minMTU}, true
	case code == noProtocol4:
		return Error{Errno: syscall.ENOPROTOOPT, Hard: true}, true
	case code == noPort4:
		return Error{Errno: syscall.ECONNREFUSED, Hard: true}, true
	case code == 5: // a source route failed
		return Error{Errno: syscall.EOPNOTSUPP}, true
	case code == 7: // the host is unknown
		return Error{Errno: errHostDown, Hard: true}, true
	case code == 0 || code == 6 || code == 9 || code == 11: // the network; unknown; prohibited; for this service
		return Error{Errno: syscall.ENETUNREACH, Hard: code == 6 || code == 9}, true
	default:
		return Error{Errno: syscall.EHOSTUNREACH, Hard: code != 1 && code != 12}, true
	}
}

func classify6(m []byte) (Error, bool) {
	switch kind, code := m[0], m[1]; {
	case kind == tooBig6: // one below the least MTU is discarded: RFC 8201 section 4
		mtu := int(min(binary.BigEndian.Uint32(m[4:]), maxMTU))
		return Error{MTU: mtu}, mtu >= minMTU6
	case kind == timeExceeded6:
		return Error{Errno: syscall.EHOSTUNREACH}, true
	case kind == badParameter6:
		return Error{Errno: syscall.EPROTO, Hard: true}, true
	case kind != unreachable6:
		return Error{}, false
	case code == 0: // no route
		return Error{Errno: syscall.ENETUNREACH}, true
	case code == noPort6:
		return Error{Errno: syscall.ECONNREFUSED, Hard: true}, true
	case code == 1 || code == 5 || code == 6: // prohibited; by policy; by a rejecting route
		return Error{Errno: syscall.EACCES, Hard: true}, true
	default:
		return Error{Errno: syscall.EHOSTUNREACH}, true
	}
}

// sendICMP sends a message back to where about came from.
func (h *Host) sendICMP(about *header.IP, local bool, kind, code uint8, word uint32, body []byte) {
	b := device.NewBuffer(header.ICMPSize + len(body))
	defer b.Free()
	binary.BigEndian.PutUint64(b.Data, uint64(kind)<<56|uint64(code)<<48|uint64(word))
	copy(b.Data[header.ICMPSize:], body)
	r := Route{Src: about.Dst, Dst: about.Src, Local: local, MTU: h.MTU(local)}
	binary.BigEndian.PutUint16(b.Data[2:], ^icmpSum(&r.Src, &r.Dst, b.Data))
	h.Send(&r, icmpProtocol(&r.Dst), b.Data)
}

// sendError quotes as much of a packet as any path carries.
func (h *Host) sendError(about *header.IP, local bool, kind, code uint8, word uint32) {
	if !local && !h.icmpLimit.Allow(h.cfg.Clock.Now(), &about.Src, icmpPerSecond, icmpBurst) {
		h.cfg.Drop(drop.RateLimited)
		return
	}
	room := minMTU6
	if about.Dst.Is4() {
		room = minMTU
	}
	room -= about.Dst.HeaderSize() + header.ICMPSize
	h.sendICMP(about, local, kind, code, word, about.Packet[:min(len(about.Packet), room)])
}

// ReportClosedPort tells the sender of p that nothing listens there.
func (h *Host) ReportClosedPort(p *Packet) {
	if p.Dst.Is4() {
		h.sendError(&p.IP, p.Local, unreachable4, noPort4, 0)
	} else {
		h.sendError(&p.IP, p.Local, unreachable6, noPort6, 0)
	}
}

func (h *Host) reportUnknownProtocol(p *Packet) {
	if p.Dst.Is4() {
		h.sendError(&p.IP, p.Local, unreachable4, noProtocol4, 0)
	} else {
		h.reportProblem(&p.IP, p.Local, header.Problem{Code: header.BadNextHeader, Pointer: p.ProtocolAt})
	}
}

func (h *Host) reportProblem(about *header.IP, local bool, p header.Problem) {
	h.sendError(about, local, badParameter6, p.Code, uint32(p.Pointer))
}
