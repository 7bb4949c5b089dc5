package capture

import (
	"encoding/binary"
	"fmt"
)

// Link types, from the LINKTYPE registry.
const (
	linkNull       = 0
	linkEthernet   = 1
	linkRawDLT     = 12 // DLT_RAW, which some writers put in files
	linkRawOpenBSD = 14
	linkRaw        = 101
	linkLoop       = 108
	linkCooked     = 113
	linkIPv4       = 228
	linkIPv6       = 229
	linkCooked2    = 276
)

// EtherTypes.
const (
	etherIPv4    = 0x0800
	etherIPv6    = 0x86dd
	etherVLAN    = 0x8100
	etherQinQ    = 0x88a8
	etherQinQOld = 0x9100
)

type unknownLinkError uint16

func (e unknownLinkError) Error() string {
	return fmt.Sprintf("skipped: link type %d is not Ethernet, raw IP, loopback or Linux cooked", uint16(e))
}

// A tap is the place where a packet was seen, as far as the file tells. One
// capture can hold the same packet from several.
type tap struct {
	device  uint32 // in the file
	ifindex uint32 // in the kernel; cooked v2 only
	vlan    uint16
	way     uint8 // cooked captures' packet type: incoming, outgoing and so on
}

// stripLink returns the IP packet in f.
func stripLink(f frame) (ip []byte, at tap, err error) {
	b, at := f.data, tap{device: f.device}
	switch f.linkType {
	case linkRaw, linkRawDLT, linkRawOpenBSD, linkIPv4, linkIPv6:
		return b, at, nil
	case linkNull, linkLoop:
		ip, err = stripFamily(b)
		return ip, at, err
	case linkEthernet:
		if len(b) >= 14 {
			return stripTags(be.Uint16(b[12:]), b[14:], at)
		}
	case linkCooked:
		if len(b) >= 16 {
			at.way = b[1]
			return stripTags(be.Uint16(b[14:]), b[16:], at)
		}
	case linkCooked2:
		if len(b) >= 20 {
			at.ifindex, at.way = be.Uint32(b[4:]), b[10]
			return stripTags(be.Uint16(b), b[20:], at)
		}
	default:
		return nil, at, unknownLinkError(f.linkType)
	}
	return nil, at, errHeadersCut
}

// stripFamily removes a loopback header: an address family in either byte order.
func stripFamily(b []byte) ([]byte, error) {
	if len(b) < 4 {
		return nil, errHeadersCut
	}
	switch min(be.Uint32(b), binary.LittleEndian.Uint32(b)) {
	case 2, 10, 23, 24, 28, 30: // AF_INET, and AF_INET6 on each system
		return b[4:], nil
	}
	return nil, errNotTCP
}

func stripTags(etherType uint16, b []byte, at tap) ([]byte, tap, error) {
	for etherType == etherVLAN || etherType == etherQinQ || etherType == etherQinQOld {
		if len(b) < 4 {
			return nil, at, errHeadersCut
		}
		at.vlan, etherType, b = be.Uint16(b)&0xfff, be.Uint16(b[2:]), b[4:]
	}
	if etherType != etherIPv4 && etherType != etherIPv6 {
		return nil, at, errNotTCP
	}
	return b, at, nil
}
