package wiretest

import (
	"bytes"
	"cmp"
	"fmt"
	"math/rand/v2"
	"net/netip"
	"slices"
	"testing"
	"time"

	"github.com/utcp-stack/utcp/stack"
)

// withOptions puts options into an IPv4 packet.
func withOptions(packet, options []byte) []byte {
	b := slices.Concat(packet[:20], options, packet[20:])
	b[0] += byte(len(options) / 4)
	be.PutUint16(b[2:], uint16(len(b)))
	return sealHeader(b)
}

func sealHeader(b []byte) []byte {
	be.PutUint16(b[10:], 0)
	be.PutUint16(b[10:], ^sum(b[:b[0]&15*4]))
	return b
}

func TestIPv4Options(t *testing.T) {
	h := newHost(t, v4, stack.Config{})
	p, at := h.accepted(usual), 0
	for _, c := range []struct {
		options []byte
		want    drops
	}{
		{[]byte{1, 1, 1, 0}, nil},
		{[]byte{7, 7, 4, 0, 0, 0, 0, 0}, nil}, // record route
		{[]byte{1, 222, 3, 9}, nil},           // unknown
		{[]byte{131, 7, 4, 192, 0, 2, 9, 0}, drops{"source-routed": 1}},
		{[]byte{137, 7, 8, 192, 0, 2, 9, 0}, drops{"source-routed": 1}},
		{[]byte{7, 0, 0, 0}, drops{"malformed": 1}},
		{[]byte{7, 5, 0, 0}, drops{"malformed": 1}},
		{[]byte{1, 1, 1, 7}, drops{"malformed": 1}},
	} {
		h.inject(withOptions(p.build(seg{flags: "A", seq: at, size: 10}), c.options))
		if h.dropped(c.want); c.want == nil {
			must(t, *p.read(at, 10))
			at += 10
		}
	}
}

// icmpSummary gives the type, code and second word of what was sent, or nothing.
func (h *host) icmpSummary() (s string) {
	for _, k := range h.sent() {
		if k.protocol == h.icmp() {
			s += fmt.Sprint(k.payload[0], k.payload[1], be.Uint32(k.payload[4:]))
		}
	}
	return s
}

func TestIPv6ExtensionHeaders(t *testing.T) {
	h := newHost(t, v6, stack.Config{})
	udp := h.listenUDP()
	padded := func(next byte) []byte { return []byte{next, 0, 1, 4, 0, 0, 0, 0} }
	option := func(kind byte) []byte { return []byte{protoUDP, 0, 0, kind, 3, 0, 0, 0} }
	for name, c := range map[string]struct {
		first        uint8
		headers      []byte
		reason, icmp string
	}{
		"a chain":             {hopByHop, slices.Concat(padded(routing), []byte{destination, 0, 4, 0, 0, 0, 0, 0}, padded(protoUDP)), "", ""},
		"atomic fragment":     {fragment6, []byte{protoUDP, 0, 0, 0, 0, 0, 0, 1}, "", ""},
		"option to skip":      {destination, option(0x1e), "", ""},
		"option to discard":   {destination, option(0x5e), "unknown-header", ""},
		"option to report":    {destination, option(0x9e), "unknown-header", "4 2 43"},
		"late hop-by-hop":     {destination, slices.Concat(padded(hopByHop), padded(protoUDP)), "unknown-header", "4 1 40"},
		"route not spent":     {routing, []byte{protoUDP, 0, 0, 1, 0, 0, 0, 0}, "source-routed", "4 0 42"},
		"unknown next header": {destination, padded(253), "unknown-protocol", "4 1 40"},
		"no next header":      {destination, padded(59), "unknown-protocol", ""},
		"too long":            {destination, []byte{protoUDP, 200, 0, 0, 0, 0, 0, 0}, "malformed", ""},
		"too many":            {destination, slices.Concat(bytes.Repeat(padded(destination), 8), padded(protoUDP)), "unknown-header", ""},
	} {
		h.inject(h.ip(c.first, slices.Concat(c.headers, h.udp(9, 53, []byte("x")))))
		equal(t, name+": ICMP", h.icmpSummary(), c.icmp)
		equal(t, name+": delivered", h.datagram(udp) != nil, c.reason == "")
		if c.reason != "" {
			h.dropped(drops{c.reason: 1})
		}
	}
}

func TestBrokenPacketsAreCounted(t *testing.T) {
	eachHost(t, func(t *testing.T, h *host) {
		p, at := h.accepted(usual), h.headerSize()
		good := p.build(seg{flags: "A", size: 10})
		set := func(b []byte, i int, value byte) []byte {
			b = slices.Clone(b)
			b[i] = value
			return b
		}
		for n := range good {
			h.inject(good[:n])
		}
		h.dropped(drops{"malformed": int64(len(good))})
		datagram := h.ip(protoUDP, h.udp(9, 53, []byte("x")))
		h.inject(set(good, 0, 0x55), set(good, at+12, 4<<4), set(good, at+12, 15<<4), set(datagram, at+5, 10), set(datagram, at+5, 7))
		h.dropped(drops{"malformed": 5})
		h.inject(set(good, len(good)-1, ^good[len(good)-1]), set(datagram, at+8, 'y'), set(good, pick(h.route, 8, 9), 3))
		h.dropped(drops{"checksum": 3})
		h.silent()
		h.inject(append(good, 0xee, 0xee)) // a link's padding
		must(t, *p.read(0, 10))
		equal(t, "unread", p.conn.Info().Unread, 0)
	})
}

func TestImpossibleAddressesGetNoAnswer(t *testing.T) {
	eachHost(t, func(t *testing.T, h *host) {
		h.listen(0)
		try := func(r route, reason string) {
			p := h.newPeer()
			p.route = r
			h.inject(p.build(seg{flags: "S"}), r.ip(protoUDP, r.udp(9, 9, nil)), r.icmpPacket(pick[uint8](r, 8, 128), 0, 0, nil))
			h.dropped(drops{reason: 3})
			h.silent()
		}
		for _, text := range pick(h.route, []string{"0.0.0.0", "127.0.0.1", "224.0.0.1", "255.255.255.255"}, []string{"::", "::1", "ff02::1"}) {
			addr := netip.MustParseAddr(text)
			try(route{addr, h.dst}, "bad-source")
			try(route{h.src, addr}, "not-ours")
		}
		try(route{h.dst, h.dst}, "bad-source")
		try(route{h.src, h.dst.Next()}, "not-ours")
		try(route{netip.MustParseAddr("::ffff:192.0.2.1"), v6.dst}, "bad-source")
		equal(t, "connections", h.Stats().Conns, 0)
	})
}

func (r route) fragments(protocol uint8, id uint16, message []byte, size int) (all [][]byte) {
	for at := 0; at < len(message); at += size {
		all = append(all, r.fragment(protocol, id, at, at+size < len(message), message[at:min(at+size, len(message))]))
	}
	return all
}

func TestFragmentsAreJoinedInAnyOrder(t *testing.T) {
	eachHost(t, func(t *testing.T, h *host) {
		udp, data := h.listenUDP(), pattern(0, pick(h.route, 65507, 65527)) // the largest
		pieces := h.fragments(protoUDP, 1, h.udp(9, 53, data), 552)
		rand.New(rand.NewPCG(1, 1)).Shuffle(len(pieces), func(i, j int) { pieces[i], pieces[j] = pieces[j], pieces[i] })
		h.inject(pieces[0])
		h.inject(pieces...)
		h.dropped(drops{"duplicate": 1})
		equal(t, "the datagram is whole", bytes.Equal(h.datagram(udp), data), true)

		p := h.accepted(usual)
		h.inject(h.fragments(protoTCP, 2, p.build(seg{flags: "A", size: 100})[h.headerSize():], 8)...)
		must(t, *p.read(0, 100))
		h.sent()

		ping := h.icmpPacket(pick[uint8](h.route, 8, 128), 0, 0, data)[h.headerSize():]
		h.inject(h.fragments(h.icmp(), 3, ping, 1400)...)
		between(t, "fragments of the echo", len(h.sent()), 45, 46)
		equal(t, "memory", h.Stats().Memory, 0)
	})
}

func TestBadFragmentsAreRefused(t *testing.T) {
	type piece struct {
		offset, size int
		more         bool
	}
	for name, c := range map[string]struct {
		pieces []piece
		icmp6  string
	}{
		"overlaps the one before": {[]piece{{0, 16, true}, {8, 16, false}}, ""},
		"overlaps the one after":  {[]piece{{8, 16, false}, {0, 16, true}}, ""},
		"past the end":            {[]piece{{8, 8, false}, {16, 8, true}}, ""},
		"two ends":                {[]piece{{24, 8, false}, {8, 8, false}}, ""},
		"empty":                   {[]piece{{8, 0, true}}, ""},
		"ragged":                  {[]piece{{0, 9, true}}, "4 0 4"},
		"past 64 kB":              {[]piece{{65528, 8, false}}, "4 0 42"},
	} {
		t.Run(name, func(t *testing.T) {
			eachHost(t, func(t *testing.T, h *host) {
				for _, f := range c.pieces {
					h.inject(h.fragment(protoUDP, 1, f.offset, f.more, pattern(0, f.size)))
				}
				h.dropped(drops{"bad-fragment": 1})
				equal(t, "ICMP", h.icmpSummary(), pick(h.route, "", c.icmp6))
				equal(t, "memory", h.Stats().Memory, 0)
			})
		})
	}
}

func TestReassemblyIsBounded(t *testing.T) {
	eachHost(t, func(t *testing.T, h *host) {
		udp := h.listenUDP()
		h.inject(h.fragments(protoUDP, 0, pattern(0, 130*8), 8)[:129]...)
		h.dropped(drops{"fragment-limit": 1})

		const flood = 4000
		for id := range uint16(flood) {
			h.inject(h.fragment(protoUDP, id, 8, true, pattern(0, 1400)))
		}
		between(t, "memory", h.Stats().Memory, 3<<20, 4<<20)
		h.inject(h.fragments(protoUDP, flood, h.udp(9, 53, pattern(0, 3000)), 1400)...)
		equal(t, "a datagram in the flood", len(h.datagram(udp)), 3000)

		h.inject(h.fragment(protoUDP, flood+1, 0, true, pattern(0, 8)))
		h.wait(time.Minute)
		equal(t, "ICMP, for the one first fragment", h.icmpSummary(), pick(h.route, "11 1 0", "3 1 0"))
		st := h.Stats()
		equal(t, "packets given up", st.Drops["fragment-limit"]+st.Drops["fragment-timeout"], flood+2)
		equal(t, "memory", st.Memory, 0)
	})
}

func TestICMPErrorsAndResetsAreRateLimited(t *testing.T) {
	eachHost(t, func(t *testing.T, h *host) {
		for _, c := range []struct {
			packet       []byte
			burst, per50 int // and how many in 50 ms
		}{
			{h.ip(protoUDP, h.udp(9, 9, pattern(0, 1400))), 50, 50},
			{h.ip(253, nil), 50, 50},
			{h.newPeer().build(seg{flags: "S"}), 1000, 500},
		} {
			h.wait(time.Second)
			before := h.Stats().Drops["rate-limited"]
			for _, want := range []int{c.burst, c.per50} {
				h.inject(slices.Repeat([][]byte{c.packet}, 1100)...)
				between(t, "size of an answer", len(h.out[0].raw), 40, pick(h.route, 576, 1280))
				equal(t, "answers", len(h.sent()), want)
				h.wait(50 * ms)
			}
			equal(t, "counted", h.Stats().Drops["rate-limited"]-before, int64(2200-c.burst-c.per50))
		}
		h.newPeer().send(seg{flags: "R"})
		h.silent()
	})
}

func TestUnreadDatagramsAreBounded(t *testing.T) {
	for reason, limit := range map[string]int64{"socket-full": 0, "no-memory": 256 << 10} {
		h := newHost(t, v4, stack.Config{MemoryLimit: limit})
		h.listenUDP()
		h.inject(slices.Repeat([][]byte{h.ip(protoUDP, h.udp(9, 53, pattern(0, 960)))}, 2000)...)
		held := h.Stats().Memory
		share := cmp.Or(limit/4, 1<<20) // one socket cannot have the whole budget
		between(t, "memory", held, share, share+limit/32)
		h.dropped(drops{reason: 2000 - held/1024})
	}
}

func TestHostWithNoAddressYetIsHeardOnlyByBroadcast(t *testing.T) {
	h := newHost(t, v4, stack.Config{})
	c := h.listenUDP()
	discover := route{netip.IPv4Unspecified(), netip.MustParseAddr("255.255.255.255")}
	h.inject(discover.ip(protoUDP, discover.udp(68, 53, []byte("discover"))))
	equal(t, "the datagram", string(h.datagram(c)), "discover")
	h.inject(discover.fragment(protoUDP, 1, 0, true, make([]byte, 16)))
	h.wait(time.Minute)
	h.dropped(drops{"fragment-timeout": 1})
	h.silent()
}

func TestOnePeersFloodLeavesErrorsForAnother(t *testing.T) {
	h := newHost(t, v4, stack.Config{})
	h.inject(slices.Repeat([][]byte{h.ip(protoUDP, h.udp(9, 9, nil))}, 100)...)
	equal(t, "answers to the flood", len(h.sent()), 50)
	other := route{h.src.Next().Next(), h.dst}
	h.inject(other.ip(protoUDP, other.udp(9, 9, nil)))
	equal(t, "the answer is for", h.one().dst, other.src)
}
