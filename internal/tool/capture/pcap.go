package capture

import (
	"encoding/binary"
	"fmt"
	"time"
)

// pcapReader reads the classic format (draft-ietf-opsawg-pcap).
type pcapReader struct {
	*source
	order    binary.ByteOrder
	unit     time.Duration // of a timestamp's fraction
	linkType uint16
}

func pcapMagic(head []byte) (order binary.ByteOrder, unit time.Duration, ok bool) {
	for _, order := range []binary.ByteOrder{binary.LittleEndian, binary.BigEndian} {
		switch order.Uint32(head) {
		case 0xa1b2c3d4:
			return order, time.Microsecond, true
		case 0xa1b23c4d:
			return order, time.Nanosecond, true
		}
	}
	return nil, 0, false
}

func newPcapReader(s *source, order binary.ByteOrder, unit time.Duration) (frameReader, error) {
	h, err := s.header(24)
	if err != nil {
		return nil, fmt.Errorf("incomplete pcap header: %w", explain(err))
	}
	if major := order.Uint16(h[4:]); major != 2 {
		return nil, fmt.Errorf("pcap version %d is not supported", major)
	}
	// The link type's upper half describes the frame check sequence.
	return &pcapReader{s, order, unit, uint16(order.Uint32(h[20:]))}, nil
}

func (r *pcapReader) next() (frame, error) {
	h, err := r.header(16)
	if err != nil {
		return frame{}, err
	}
	f := frame{
		at:       time.Duration(r.order.Uint32(h))*time.Second + time.Duration(r.order.Uint32(h[4:]))*r.unit,
		linkType: r.linkType,
		length:   r.order.Uint32(h[12:]),
	}
	f.data, err = r.body(r.order.Uint32(h[8:]))
	return f, err
}
