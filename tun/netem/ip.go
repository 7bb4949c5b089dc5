package netem

import (
	"encoding/binary"
	"math/rand/v2"

	"github.com/utcp-stack/utcp/internal/checksum"
)

const (
	ipv4HeaderLen = 20
	ipv6HeaderLen = 40
	protocolTCP   = 6

	tcpHeaderLen                   = 20
	tcpFIN, tcpSYN, tcpRST, tcpACK = 0x01, 0x02, 0x04, 0x10
)

// A datagram is the parts of an IP packet that the model looks at.
type datagram struct {
	addrs   []byte // source, then destination
	payload []byte
	isTCP   bool // and not a fragment
}

// parseIP returns the zero datagram for anything but a whole IP packet.
func parseIP(p []byte) datagram {
	switch {
	case len(p) >= ipv4HeaderLen && p[0]>>4 == 4:
		start, end := int(p[0]&0x0f)*4, int(binary.BigEndian.Uint16(p[2:]))
		if start < ipv4HeaderLen || start > end || end > len(p) {
			break
		}
		fragment := binary.BigEndian.Uint16(p[6:])&0x3fff != 0
		return datagram{p[12:20], p[start:end], p[9] == protocolTCP && !fragment}
	case len(p) >= ipv6HeaderLen && p[0]>>4 == 6:
		end := ipv6HeaderLen + int(binary.BigEndian.Uint16(p[4:]))
		if end > len(p) {
			break
		}
		const hopByHop, routing, destination = 0, 43, 60 // RFC 8200 section 4
		next, rest := p[6], p[ipv6HeaderLen:end]
		for (next == hopByHop || next == routing || next == destination) && len(rest) >= 8 {
			next, rest = rest[0], rest[min(8+8*int(rest[1]), len(rest)):]
		}
		return datagram{p[8:40], rest, next == protocolTCP}
	}
	return datagram{}
}

// isBareACK reports whether a packet is a TCP segment that only acknowledges.
func isBareACK(p []byte) bool {
	d := parseIP(p)
	tcp := d.payload
	return d.isTCP && len(tcp) >= tcpHeaderLen && len(tcp) == int(tcp[12]>>4)*4 &&
		tcp[13]&(tcpFIN|tcpSYN|tcpRST|tcpACK) == tcpACK
}

// markCE sets Congestion Experienced on an ECN-capable packet (RFC 3168 section 5), and reports
// whether it was one.
func markCE(p []byte) bool {
	const ce4, ce6 = 0x03, 0x30
	switch addrs := len(parseIP(p).addrs); {
	case addrs == 2*4 && p[1]&ce4 != 0:
		// RFC 1624 equation 3: an update leaves a wrong checksum wrong.
		be := binary.BigEndian
		sum := checksum.Add(^be.Uint16(p[10:]), ^be.Uint16(p))
		p[1] |= ce4
		be.PutUint16(p[10:], ^checksum.Add(sum, be.Uint16(p)))
	case addrs == 2*16 && p[1]&ce6 != 0:
		p[1] |= ce6
	default:
		return false
	}
	return true
}

// corrupt flips one bit, and reports whether there was one to flip. It spares the IP header, parts
// of which no checksum covers in IPv6.
func corrupt(p []byte, random *rand.Rand) bool {
	if payload := parseIP(p).payload; len(payload) > 0 {
		p = payload
	}
	if len(p) == 0 {
		return false
	}
	bit := random.IntN(8 * len(p))
	p[bit/8] ^= 1 << (bit % 8)
	return true
}
