package capture

import (
	"encoding/binary"
	"fmt"
	"math/bits"
	"time"
)

// Block types and interface options of draft-ietf-opsawg-pcapng.
const (
	blockSection        = 0x0a0d0d0a
	blockInterface      = 1
	blockObsoletePacket = 2
	blockSimplePacket   = 3
	blockEnhancedPacket = 6

	byteOrderMagic = 0x1a2b3c4d

	optionEnd        = 0
	optionResolution = 9
	optionOffset     = 14
)

type pcapngReader struct {
	*source
	order   binary.ByteOrder
	devices []device // of the current section
}

// A device is what an interface description block says.
type device struct {
	linkType  uint16
	perSecond uint64 // timestamp units
	offset    int64  // seconds
}

func (r *pcapngReader) next() (frame, error) {
	for {
		kind, body, err := r.block()
		if err != nil {
			return frame{}, err
		}
		switch kind {
		case blockSection:
			err = r.startSection(body)
		case blockInterface:
			err = r.addDevice(body)
		case blockEnhancedPacket, blockObsoletePacket:
			return r.packet(kind, body)
		case blockSimplePacket:
			return frame{untimed: true}, nil
		}
		if err != nil {
			return frame{}, err
		}
	}
}

func (r *pcapngReader) block() (kind uint32, body []byte, err error) {
	h, err := r.header(8)
	if err != nil {
		return 0, nil, err
	}
	// A section's type reads the same either way round; its length does not.
	if binary.BigEndian.Uint32(h) == blockSection {
		if err := r.learnByteOrder(); err != nil {
			return 0, nil, err
		}
	}
	kind, length := r.order.Uint32(h), r.order.Uint32(h[4:])
	if length < 12 || length%4 != 0 {
		return 0, nil, damaged("a block claims to be %d bytes long", length)
	}
	if body, err = r.body(length - 12); err != nil {
		return 0, nil, err
	}
	if h, err = r.header(4); err != nil {
		return 0, nil, midRecord(err)
	}
	if r.order.Uint32(h) != length {
		return 0, nil, damaged("the lengths before and after a block differ")
	}
	return kind, body, nil
}

func (r *pcapngReader) learnByteOrder() error {
	magic, err := r.in.Peek(4)
	switch {
	case err != nil:
		return midRecord(err)
	case binary.BigEndian.Uint32(magic) == byteOrderMagic:
		r.order = binary.BigEndian
	case binary.LittleEndian.Uint32(magic) == byteOrderMagic:
		r.order = binary.LittleEndian
	default:
		return damaged("a section has no byte-order mark")
	}
	return nil
}

func (r *pcapngReader) startSection(body []byte) error {
	if len(body) < 16 {
		return damaged("a section header is too short")
	}
	if major := r.order.Uint16(body[4:]); major != 1 {
		return fmt.Errorf("pcapng version %d is not supported", major)
	}
	r.devices = r.devices[:0]
	return nil
}

func (r *pcapngReader) addDevice(body []byte) error {
	if len(body) < 8 {
		return damaged("an interface description is too short")
	}
	if len(r.devices) == maxInterfaces {
		return fmt.Errorf("the limit of %d interfaces is reached", maxInterfaces)
	}
	d := device{linkType: r.order.Uint16(body), perSecond: 1e6}
	for options := body[8:]; len(options) >= 4; {
		code, size := r.order.Uint16(options), int(r.order.Uint16(options[2:]))
		value := options[4:]
		if code == optionEnd || size > len(value) {
			break
		}
		switch {
		case code == optionResolution && size == 1:
			if d.perSecond = unitsPerSecond(value[0]); d.perSecond == 0 {
				return damaged("timestamp resolution %#x is too fine", value[0])
			}
		case code == optionOffset && size == 8:
			d.offset = int64(r.order.Uint64(value))
		}
		options = value[min((size+3)&^3, len(value)):]
	}
	r.devices = append(r.devices, d)
	return nil
}

// unitsPerSecond decodes if_tsresol. It returns 0 if the result needs more than 64 bits.
func unitsPerSecond(resolution byte) uint64 {
	if resolution&0x80 != 0 {
		return 1 << (resolution & 0x7f)
	}
	if resolution > 19 {
		return 0
	}
	units := uint64(1)
	for range resolution {
		units *= 10
	}
	return units
}

func (r *pcapngReader) packet(kind uint32, body []byte) (frame, error) {
	if len(body) < 20 {
		return frame{}, damaged("a packet block is too short")
	}
	id := r.order.Uint32(body)
	if kind == blockObsoletePacket {
		id = uint32(r.order.Uint16(body))
	}
	if id >= uint32(len(r.devices)) {
		return frame{}, damaged("a packet names interface %d, which is not described", id)
	}
	d, data := r.devices[id], body[20:]
	return frame{
		at:       d.time(uint64(r.order.Uint32(body[4:]))<<32 | uint64(r.order.Uint32(body[8:]))),
		linkType: d.linkType,
		device:   id,
		data:     data[:min(r.order.Uint32(body[12:]), uint32(len(data)))],
		length:   r.order.Uint32(body[16:]),
	}, nil
}

func (d device) time(stamp uint64) time.Duration {
	const latest = 1 << 33 // seconds: the year 2242, which a Duration still holds
	seconds := int64(min(stamp/d.perSecond, latest)) + min(max(d.offset, -latest), latest)
	hi, lo := bits.Mul64(stamp%d.perSecond, uint64(time.Second))
	fraction, _ := bits.Div64(hi, lo, d.perSecond)
	return time.Duration(min(max(seconds, 0), latest))*time.Second + time.Duration(fraction)
}
