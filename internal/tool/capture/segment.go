package capture

import (
	"encoding/binary"
	"errors"
	"net/netip"
	"time"
)

var be = binary.BigEndian

// What can be wrong with one packet. Each reads on from "3 packets".
var (
	errNotTCP     = errors.New("skipped: not TCP")
	errHeadersCut = errors.New("skipped: the snap length cuts the headers")
	errMalformed  = errors.New("skipped: malformed IP or TCP header")
	errFragment   = errors.New("skipped: IP fragments are not reassembled")
	errUntimed    = errors.New("skipped: simple packet blocks have no timestamps")
	errOptionsCut = errors.New("may be missing SACK blocks: the snap length cuts the TCP options")
)

// IP protocol numbers.
const (
	protoHopByHop    = 0
	protoTCP         = 6
	protoRouting     = 43
	protoFragment    = 44
	protoAuth        = 51
	protoDestination = 60
)

// TCP's control bits and option kinds.
const (
	flagFIN = 0x01
	flagSYN = 0x02
	flagRST = 0x04
	flagACK = 0x10

	kindEnd  = 0
	kindNoOp = 1
	kindSACK = 5
)

// A packet is what is kept of a TCP segment.
type packet struct {
	at        time.Duration
	seq, ack  uint32
	length    uint32 // of the payload as sent, however much was captured
	firstSACK uint32 // index in its half's blocks
	tap       uint32 // index in the table's taps
	ipID      uint16
	flags     uint8
	sacks     uint8
}

// A block is the edges of a SACK block.
type block struct{ left, right uint32 }

// A segment is a decoded frame.
type segment struct {
	packet
	src, dst   netip.AddrPort
	seenAt     tap
	vagueTap   bool // the link type does not tell interfaces apart
	blocks     [4]block
	optionsCut bool
}

// A datagram is an IP packet's payload.
type datagram struct {
	src, dst netip.Addr
	id       uint16
	payload  []byte // as captured
	length   int64  // as sent
}

func decode(f frame) (s segment, err error) {
	if f.untimed {
		return s, errUntimed
	}
	ip, seenAt, err := stripLink(f)
	if err != nil {
		return s, err
	}
	onWire := int64(f.length) - int64(len(f.data)-len(ip))
	var d datagram
	switch {
	case len(ip) == 0:
		err = errHeadersCut
	case ip[0]>>4 == 4:
		d, err = decodeIPv4(ip, onWire)
	case ip[0]>>4 == 6:
		d, err = decodeIPv6(ip, onWire)
	default:
		err = errMalformed
	}
	if err != nil {
		return s, err
	}
	s.at, s.seenAt, s.vagueTap = f.at, seenAt, f.linkType == linkCooked
	err = s.decodeTCP(d)
	return s, err
}

func decodeIPv4(b []byte, onWire int64) (d datagram, err error) {
	header := int(b[0]&0xf) * 4
	switch {
	case len(b) > 9 && b[9] != protoTCP:
		return d, errNotTCP
	case header < 20:
		return d, errMalformed
	case len(b) < header:
		return d, errHeadersCut
	case be.Uint16(b[6:])&0x3fff != 0:
		return d, errFragment
	}
	total := int64(be.Uint16(b[2:]))
	if total == 0 { // left for the card to fill in (TSO), or too big for the field
		total = onWire
	}
	src, dst := netip.AddrFrom4([4]byte(b[12:])), netip.AddrFrom4([4]byte(b[16:]))
	return datagram{src, dst, be.Uint16(b[4:]), b[header:], total - int64(header)}, nil
}

func decodeIPv6(b []byte, onWire int64) (d datagram, err error) {
	if len(b) < 40 {
		return d, errHeadersCut
	}
	d = datagram{netip.AddrFrom16([16]byte(b[8:])), netip.AddrFrom16([16]byte(b[24:])), 0, b[40:], int64(be.Uint16(b[4:]))}
	if d.length == 0 { // TSO, or a jumbogram
		d.length = onWire - 40
	}
	for next := b[6]; next != protoTCP; {
		size, err := extensionSize(next, d.payload)
		if err != nil {
			return d, err
		}
		next, d.payload, d.length = d.payload[0], d.payload[size:], d.length-int64(size)
	}
	return d, nil
}

// extensionSize measures the IPv6 extension header at b (RFC 8200 section 4).
func extensionSize(kind byte, b []byte) (int, error) {
	var unit int
	switch kind {
	case protoHopByHop, protoRouting, protoDestination:
		unit = 8
	case protoAuth: // RFC 4302 section 2.2
		unit = 4
	case protoFragment:
	default:
		return 0, errNotTCP
	}
	if len(b) < 8 || len(b) < 8+unit*int(b[1]) {
		return 0, errHeadersCut
	}
	if kind == protoFragment && be.Uint16(b[2:])&0xfff9 != 0 {
		if b[0] != protoTCP {
			return 0, errNotTCP
		}
		return 0, errFragment
	}
	return 8 + unit*int(b[1]), nil
}

func (s *segment) decodeTCP(d datagram) error {
	const throughFlags = 14
	b := d.payload
	if len(b) < throughFlags {
		return errHeadersCut
	}
	header := int(b[12]>>4) * 4
	length := d.length - int64(header)
	if header < 20 || length < 0 || length > maxRecord {
		return errMalformed
	}
	s.src, s.dst = netip.AddrPortFrom(d.src, be.Uint16(b)), netip.AddrPortFrom(d.dst, be.Uint16(b[2:]))
	s.seq, s.ack, s.flags = be.Uint32(b[4:]), be.Uint32(b[8:]), b[13]
	s.length, s.ipID = uint32(length), d.id
	if len(b) > 20 {
		s.decodeSACK(b[20:min(header, len(b))])
	}
	// Options of 12 bytes or fewer are nearly always timestamps alone.
	s.optionsCut = len(b) < header && header > 32 && s.flags&flagSYN == 0
	return nil
}

// decodeSACK keeps every block that was captured whole.
func (s *segment) decodeSACK(options []byte) {
	for len(options) >= 2 && options[0] != kindEnd {
		if options[0] == kindNoOp {
			options = options[1:]
			continue
		}
		size := min(int(options[1]), len(options))
		if size < 2 {
			return
		}
		if options[0] == kindSACK {
			// Forty bytes of options hold no more than four blocks.
			for b := options[2:size]; len(b) >= 8; b = b[8:] {
				s.blocks[s.sacks] = block{be.Uint32(b), be.Uint32(b[4:])}
				s.sacks++
			}
		}
		options = options[size:]
	}
}
