package ip

import (
	"encoding/binary"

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

// A Kind is what an ICMP message means to the host's sockets.
type Kind uint8

// The kinds.
const (
	Handled     Kind = iota // nothing: it has been answered or dropped
	EchoRequest             // for an address that is not the host's
	EchoReply
	Failure // an error about a packet that the host sent
)

// InputICMP answers an echo request for the host itself, and says what any other message is. For a
// Failure it fills in e.
func (h *Host) InputICMP(p *Packet, e *Error) (Kind, drop.Reason) {
	m := p.Payload
	if len(m) < header.ICMPSize {
		return Handled, drop.Malformed
	}
	if icmpSum(&p.Src, &p.Dst, m) != 0xffff {
		return Handled, drop.Checksum
	}
	request, reply := echoTypes(&p.Dst)
	switch {
	case m[0] == request && p.Own:
		h.ReplyToEcho(p.Src, p.Dst, p.Local, m)
		return Handled, drop.None
	case m[0] == request:
		return EchoRequest, drop.None
	case m[0] == reply:
		return EchoReply, drop.None
	}
	classify := classify6
	if p.Dst.Is4() {
		classify = classify4
	}
	var ok bool
	*e, ok = classify(m)
	if sent := &e.Sent; !ok || sent.ParseQuoted(m[header.ICMPSize:]) != drop.None || sent.Offset != 0 || len(sent.Payload) < minQuoted || sent.Src != p.Dst {
		return Handled, drop.ICMPIgnored
	}
	return Failure, drop.None
}

func echoTypes(a *header.Addr) (request, reply uint8) {
	if a.Is4() {
		return echo4, echoReply4
	}
	return echo6, echoReply6
}

// IsEchoRequest reports whether message is one, in the family of that address.
func IsEchoRequest(message []byte, to *header.Addr) bool {
	request, _ := echoTypes(to)
	return len(message) >= header.ICMPSize && message[0] == request && message[1] == 0
}

// EchoID returns the identifier of an echo request or reply.
func EchoID(message []byte) uint16 { return binary.BigEndian.Uint16(message[4:]) }

// SendEcho sends an echo request, with id in place of its identifier.
func (h *Host) SendEcho(r *Route, id uint16, request []byte) {
	h.sendICMP(r, request[0], 0, uint32(id)<<16|uint32(binary.BigEndian.Uint16(request[6:])), request[header.ICMPSize:])
}

// ReplyToEcho answers an echo request that src sent to dst.
func (h *Host) ReplyToEcho(src, dst header.Addr, local bool, request []byte) {
	_, reply := echoTypes(&dst)
	r := Route{Src: dst, Dst: src, Local: local, MTU: h.MTU(local)}
	h.sendICMP(&r, reply, 0, binary.BigEndian.Uint32(request[4:]), request[header.ICMPSize:])
}

// minQuoted is how much of the transport header an error always quotes.
const minQuoted = 8

func (h *Host) sendICMP(r *Route, kind, code uint8, word uint32, body []byte) {
	b := device.NewBuffer(header.ICMPSize + len(body))
	defer b.Free()
	binary.BigEndian.PutUint64(b.Data, uint64(kind)<<56|uint64(code)<<48|uint64(word))
	copy(b.Data[header.ICMPSize:], body)
	binary.BigEndian.PutUint16(b.Data[2:], ^icmpSum(&r.Src, &r.Dst, b.Data))
	h.Send(r, icmpProtocol(&r.Dst), b.Data)
}
