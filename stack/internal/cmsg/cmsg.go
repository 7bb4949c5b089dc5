// Package cmsg reads and writes the control messages of a datagram, laid out as on Linux whatever the
// system: see cmsg(3), ip(7) and ipv6(7).
package cmsg

import (
	"cmp"
	"encoding/binary"
	"math/bits"
	"net/netip"
)

// Info is what the messages say. A field that none gave is zero.
type Info struct {
	// Dst is where a datagram was sent. Src is the host's address from which to send, or to answer.
	Dst, Src netip.Addr
	HopLimit uint8
	Class    uint8
}

const (
	word       = bits.UintSize / 8
	headerSize = word + 8 // the length, the level and the type

	levelIP, ipTOS, ipTTL, ipPacketInfo                = 0, 1, 2, 8
	levelIPv6, ipv6PacketInfo, ipv6HopLimit, ipv6Class = 41, 50, 52, 67

	packetInfo4Size, packetInfo6Size = 12, 20
	// linkIndex names no interface, since any number would be one of the machine's.
	linkIndex = 0

	// MaxSize is room for all that Put writes.
	MaxSize = 3*headerSize + 24 + 2*word
)

var order = binary.NativeEndian

func aligned(n int) int { return (n + word - 1) &^ (word - 1) }

// A writer fills a buffer with the messages that fit.
type writer struct {
	b     []byte
	n     int
	short bool
}

func (w *writer) put(level, kind uint32, data []byte) {
	size := headerSize + len(data)
	if size > len(w.b)-w.n {
		w.short = true
		return
	}
	m := w.b[w.n:min(w.n+aligned(size), len(w.b))]
	clear(m)
	if word == 8 {
		order.PutUint64(m, uint64(size))
	} else {
		order.PutUint32(m, uint32(size))
	}
	order.PutUint32(m[word:], level)
	order.PutUint32(m[word+4:], kind)
	copy(m[headerSize:], data)
	w.n += len(m)
}

// Put writes the messages of one family into b. It returns their size, and whether any was left out
// for want of room. An address or a hop limit that is zero gets no message.
func (in *Info) Put(b []byte, is4 bool) (n int, short bool) {
	w := writer{b: b}
	var room [packetInfo6Size]byte
	hasAddr := in.Src.IsValid() || in.Dst.IsValid()
	if is4 {
		if hasAddr {
			src, dst := in.Src.As16(), in.Dst.As16()
			w.put(levelIP, ipPacketInfo, append(append(order.AppendUint32(room[:0], linkIndex), src[12:]...), dst[12:]...))
		}
		if in.HopLimit != 0 {
			w.put(levelIP, ipTTL, order.AppendUint32(room[:0], uint32(in.HopLimit)))
		}
		w.put(levelIP, ipTOS, append(room[:0], in.Class))
		return w.n, w.short
	}
	if hasAddr {
		addr := cmp.Or(in.Dst, in.Src).As16()
		w.put(levelIPv6, ipv6PacketInfo, order.AppendUint32(append(room[:0], addr[:]...), linkIndex))
	}
	if in.HopLimit != 0 {
		w.put(levelIPv6, ipv6HopLimit, order.AppendUint32(room[:0], uint32(in.HopLimit)))
	}
	w.put(levelIPv6, ipv6Class, order.AppendUint32(room[:0], uint32(in.Class)))
	return w.n, w.short
}

// Parse reads messages of either family. It reports false for one that is malformed or unknown, since
// to pass over that would be to send something other than what was asked for.
func (in *Info) Parse(b []byte) bool {
	*in = Info{}
	for len(b) > 0 {
		if len(b) < headerSize {
			return false
		}
		size := uint64(order.Uint32(b))
		if word == 8 {
			size = order.Uint64(b)
		}
		if size < headerSize || size > uint64(len(b)) || !in.take(order.Uint32(b[word:]), order.Uint32(b[word+4:]), b[headerSize:size]) {
			return false
		}
		b = b[min(aligned(int(size)), len(b)):]
	}
	return true
}

func (in *Info) take(level, kind uint32, data []byte) (ok bool) {
	switch [2]uint32{level, kind} {
	case [2]uint32{levelIP, ipPacketInfo}:
		if ok = len(data) == packetInfo4Size; ok {
			in.Src, in.Dst = address(data[4:8]), address(data[8:])
		}
	case [2]uint32{levelIPv6, ipv6PacketInfo}:
		if ok = len(data) >= packetInfo6Size; ok {
			if in.Dst, in.Src = address(data[:16]), address(data[:16]); in.Src.IsMulticast() {
				in.Src = netip.Addr{}
			}
		}
	case [2]uint32{levelIP, ipTTL}, [2]uint32{levelIPv6, ipv6HopLimit}:
		in.HopLimit, ok = octet(level, data, 1) // zero would be taken for the default
	case [2]uint32{levelIP, ipTOS}, [2]uint32{levelIPv6, ipv6Class}:
		in.Class, ok = octet(level, data, 0)
	}
	return ok
}

func address(b []byte) netip.Addr {
	a, _ := netip.AddrFromSlice(b)
	if a = a.Unmap(); a.IsUnspecified() {
		return netip.Addr{}
	}
	return a
}

// octet reads a byte or an int. In IPv6, minus one asks for the default.
func octet(level uint32, data []byte, least uint8) (uint8, bool) {
	switch len(data) {
	case 1:
		return data[0], data[0] >= least
	case 4:
		v := int32(order.Uint32(data))
		return uint8(max(v, 0)), v >= int32(least) && v <= 255 || v == -1 && level == levelIPv6
	}
	return 0, false
}
