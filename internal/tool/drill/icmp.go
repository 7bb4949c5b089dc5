package drill

import (
	"encoding/binary"
	"errors"
	"math"

	"github.com/google/gopacket"
	"github.com/google/gopacket/layers"
)

// An icmpKind is one error's type and code in each version of ICMP; zero where that has none.
type icmpKind struct {
	v4 layers.ICMPv4TypeCode
	v6 layers.ICMPv6TypeCode
}

var (
	unreachableCodes = map[string]icmpKind{
		"net_unreachable": {v4: 0x03_00}, "host_unreachable": {v4: 0x03_01}, "protocol_unreachable": {v4: 0x03_02},
		"port_unreachable": {0x03_03, 0x01_04}, "frag_needed": {v4: 0x03_04},
		"no_route": {v6: 0x01_00}, "admin_prohibited": {v6: 0x01_01}, "address_unreachable": {v6: 0x01_03},
	}
	packetTooBig = icmpKind{v6: 0x02_00}
)

// An icmpError is a router's complaint about a segment that the stack sent.
type icmpError struct {
	kind   icmpKind
	mtu    uint32
	quoted segment
}

// icmp reads an error. The segment that it quotes comes last, or in older scripts first.
func (p *parser) icmp() *icmpError {
	e := new(icmpError)
	quote := func() {
		if p.accept("[") {
			e.quoted.seq, e.quoted.size = p.sequence()
			p.expect("]")
		}
	}
	quote()
	if p.expect("icmp"); p.accept("packet_too_big") {
		e.kind = packetTooBig
	} else {
		p.expect("unreachable")
		e.kind = lookup(p, "an ICMP code", unreachableCodes)
	}
	if e.kind == packetTooBig || e.kind == unreachableCodes["frag_needed"] {
		p.expect("mtu")
		e.mtu = p.number("an MTU", math.MaxUint16)
	}
	quote()
	return e
}

func (e *icmpError) perform(r *run, _ *event) error {
	f := r.flow
	if ipv6 := f.local.Addr().Is6(); ipv6 && e.kind.v6 == 0 || !ipv6 && e.kind.v4 == 0 {
		return errors.New("this ICMP error belongs to the other version of IP")
	}
	sent := packet{e.quoted.shifted(f.localISN, 0), f.local, f.remote, make([]byte, e.quoted.size)}
	quote, err := sent.encode()
	if err != nil {
		return err
	}
	const tcpHeaderSize, quotedSize = 20, 8 // RFC 792 promises no more
	quote = quote[:len(quote)-sent.size-tcpHeaderSize+quotedSize]

	var data []byte
	if from, to := f.remote.Addr(), f.local.Addr(); to.Is4() {
		h := &layers.ICMPv4{TypeCode: e.kind.v4, Seq: uint16(e.mtu)}
		data, err = serialize(ipHeader(from, to, layers.IPProtocolICMPv4, 0), h, gopacket.Payload(quote))
	} else {
		ip, h := ipHeader(from, to, layers.IPProtocolICMPv6, 0), &layers.ICMPv6{TypeCode: e.kind.v6}
		if err = h.SetNetworkLayerForChecksum(ip); err == nil {
			data, err = serialize(ip, h, gopacket.Payload(append(binary.BigEndian.AppendUint32(nil, e.mtu), quote...)))
		}
	}
	if err == nil {
		r.device.Inject(data)
	}
	return err
}
