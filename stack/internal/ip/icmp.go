package stack

import (
	"encoding/binary"
	"syscall"

	"github.com/utcp-stack/utcp/internal/checksum"
	"github.com/utcp-stack/utcp/internal/drop"
	"github.com/utcp-stack/utcp/internal/header"
	link "github.com/utcp-stack/utcp/stack/internal/device"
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

// The limit on ICMP errors sent: RFC 4443 section 2.4 (f).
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

func (in *intake) takeICMP(own bool) drop.Reason {
	ip, m := &in.ip, in.ip.Payload
	if len(m) < header.ICMPSize {
		return drop.Malformed
	}
	if icmpSum(&ip.Src, &ip.Dst, m) != 0xffff {
		return drop.Checksum
	}
	request, reply, classify := uint8(echo6), uint8(echoReply6), classify6
	if ip.Dst.Is4() {
		request, reply, classify = echo4, echoReply4, classify4
	}
	if m[0] == request {
		if !own { // answering for an intercepted address would say that a host is up when no one knows
			return drop.NotOurs
		}
		in.s.sendICMP(ip, in.local, reply, 0, binary.BigEndian.Uint32(m[4:]), m[header.ICMPSize:])
		return drop.None
	}
	if e, ok := classify(m); ok && in.takeICMPError(e, m[header.ICMPSize:]) {
		return drop.None
	}
	return drop.ICMPIgnored
}

// An icmpError is what an ICMP error means to a connection.
type icmpError struct {
	errno syscall.Errno
	hard  bool // RFC 1122 section 4.2.3.9
	mtu   int  // not zero for "too big"
}

// classify4 gives the errors that Linux gives. Source quench is ignored (RFC 6633).
func classify4(m []byte) (icmpError, bool) {
	switch kind, code := m[0], m[1]; {
	case kind == timeExceeded4 && code != reassemblyTimeExceeded:
		return icmpError{errno: syscall.EHOSTUNREACH}, true
	case kind == badParameter4:
		return icmpError{errno: syscall.EPROTO, hard: true}, true
	case kind != unreachable4 || code > 15:
		return icmpError{}, false
	case code == tooBig4: // a router that predates RFC 1191 gives no size, and 576 is the safe guess
		if mtu := int(binary.BigEndian.Uint16(m[6:])); mtu != 0 {
			return icmpError{mtu: max(mtu, minMTU)}, true
		}
		return icmpError{mtu: minMTU}, true
	case code == noProtocol4:
		return icmpError{errno: syscall.ENOPROTOOPT, hard: true}, true
	case code == noPort4:
		return icmpError{errno: syscall.ECONNREFUSED, hard: true}, true
	case code == 5: // a source route failed
		return icmpError{errno: syscall.EOPNOTSUPP}, true
	case code == 7: // the host is unknown
		return icmpError{errno: syscall.EHOSTDOWN, hard: true}, true
	case code == 0 || code == 6 || code == 9 || code == 11: // the network; unknown; prohibited; for this service
		return icmpError{errno: syscall.ENETUNREACH, hard: code == 6 || code == 9}, true
	default:
		return icmpError{errno: syscall.EHOSTUNREACH, hard: code != 1 && code != 12}, true
	}
}

func classify6(m []byte) (icmpError, bool) {
	switch kind, code := m[0], m[1]; {
	case kind == tooBig6: // one below the least MTU is discarded: RFC 8201 section 4
		mtu := int(min(binary.BigEndian.Uint32(m[4:]), maxMTU))
		return icmpError{mtu: mtu}, mtu >= minMTU6
	case kind == timeExceeded6:
		return icmpError{errno: syscall.EHOSTUNREACH}, true
	case kind == badParameter6:
		return icmpError{errno: syscall.EPROTO, hard: true}, true
	case kind != unreachable6:
		return icmpError{}, false
	case code == 0: // no route
		return icmpError{errno: syscall.ENETUNREACH}, true
	case code == noPort6:
		return icmpError{errno: syscall.ECONNREFUSED, hard: true}, true
	case code == 1 || code == 5 || code == 6: // prohibited; by policy; by a rejecting route
		return icmpError{errno: syscall.EACCES, hard: true}, true
	default:
		return icmpError{errno: syscall.EHOSTUNREACH}, true
	}
}

// takeICMPError passes an error to the connection whose packet it quotes, and reports whether that
// believed it.
func (in *intake) takeICMPError(e icmpError, quote []byte) bool {
	const quoted = 8 // bytes of the transport header that are always there
	var sent header.IP
	if sent.ParseQuoted(quote) != drop.None || sent.Offset != 0 || len(sent.Payload) < quoted || sent.Src != in.ip.Dst {
		return false
	}
	be := binary.BigEndian
	id := flowID{sent.Src, sent.Dst, be.Uint16(sent.Payload), be.Uint16(sent.Payload[2:])}
	if sent.Protocol == header.ProtoUDP {
		c := in.s.findUDP(&id, true)
		return c != nil && c.onICMP(in.now, e)
	}
	c := in.s.conns.find(&id)
	if c == nil || sent.Protocol != header.ProtoTCP {
		return false
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	defer c.advance()
	seq := be.Uint32(sent.Payload[4:])
	if e.mtu != 0 {
		return c.m.OnTooBig(in.now, seq, e.mtu-id.remote.HeaderSize()-header.TCPSize)
	}
	return c.m.OnUnreachable(seq, e.errno)
}

// sendICMP sends a message back to where about came from.
func (s *Stack) sendICMP(about *header.IP, local bool, kind, code uint8, word uint32, body []byte) {
	b := link.NewBuffer(header.ICMPSize + len(body))
	defer b.Free()
	binary.BigEndian.PutUint64(b.Data, uint64(kind)<<56|uint64(code)<<48|uint64(word))
	copy(b.Data[header.ICMPSize:], body)
	id := flowID{local: about.Dst, remote: about.Src}
	binary.BigEndian.PutUint16(b.Data[2:], ^icmpSum(&id.local, &id.remote, b.Data))
	s.sendDatagram(&id, local, icmpProtocol(&id.remote), b.Data, s.mtuFor(local))
}

// sendICMPError quotes as much of a packet as any path carries.
func (s *Stack) sendICMPError(about *header.IP, local bool, kind, code uint8, word uint32) {
	if !local && !s.icmpLimit.allow(s.clock.now(), icmpPerSecond, icmpBurst) {
		s.drop(drop.RateLimited)
		return
	}
	room := minMTU6
	if about.Dst.Is4() {
		room = minMTU
	}
	room -= about.Dst.HeaderSize() + header.ICMPSize
	s.sendICMP(about, local, kind, code, word, about.Packet[:min(len(about.Packet), room)])
}

func (in *intake) reportClosedPort() {
	if in.ip.Dst.Is4() {
		in.s.sendICMPError(&in.ip, in.local, unreachable4, noPort4, 0)
	} else {
		in.s.sendICMPError(&in.ip, in.local, unreachable6, noPort6, 0)
	}
}

func (in *intake) reportUnknownProtocol() {
	if in.ip.Dst.Is4() {
		in.s.sendICMPError(&in.ip, in.local, unreachable4, noProtocol4, 0)
	} else {
		in.reportProblem(header.Problem{Code: header.BadNextHeader, Pointer: in.ip.ProtocolAt})
	}
}

func (in *intake) reportProblem(p header.Problem) {
	in.s.sendICMPError(&in.ip, in.local, badParameter6, p.Code, uint32(p.Pointer))
}
