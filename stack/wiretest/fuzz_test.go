package wiretest

import (
	"net/netip"
	"slices"
	"testing"
	"testing/synctest"
	"time"

	"github.com/utcp-stack/utcp/stack"
)

// A script is a fuzzer's input, which yields zeros once it is used up.
type script []byte

func (s *script) bytes(n int) []byte {
	b := make([]byte, n)
	*s = (*s)[copy(b, *s):]
	return b
}

func (s *script) byte() byte   { return s.bytes(1)[0] }
func (s *script) int16() int   { return int(int16(be.Uint16(s.bytes(2)))) }
func (s *script) blob() []byte { return s.bytes(int(s.byte())) }

// The steps of a script.
const (
	stepRaw = iota
	stepIP
	stepSegment
	stepFragment
	stepICMP
	stepUDP
	stepWait
	stepCall
	stepCount
)

// A target is a stack with a listener, a UDP socket, and connections in several states.
type target struct {
	*host
	*gateway // or nil
	peers    []*peer
	quotes   [][]byte // the packets that the stack last sent
	// written counts what the application has written to each peer's connection.
	written [4]int
}

const fuzzMemory = 256 << 10

func newTarget(t *testing.T, r route, w *gateway) *target {
	cfg := stack.Config{MemoryLimit: fuzzMemory}
	if w != nil {
		w.configure(&cfg)
	}
	h := newHost(t, r, cfg)
	h.listen(2)
	h.listenUDP()
	g := &target{host: h, gateway: w, peers: []*peer{h.accepted(fullSize), h.dialled(slices.Concat(usual, timestamps(1, 0))), h.newPeer()}}
	g.peers[2].syn(usual)
	dialling, syn, _ := h.dialling()
	g.peers, g.quotes = append(g.peers, dialling), [][]byte{syn.raw}
	if w != nil {
		g.openSockets()
	}
	return g
}

// step mends checksums and aims numbers near the right ones, so that packets get past the first checks.
func (g *target) step(s *script) {
	steps := byte(stepCount)
	if g.gateway != nil {
		steps = gatewayStepCount
	}
	defer synctest.Wait() // for the goroutines of the Intercept functions
	switch s.byte() % steps {
	case stepAimed:
		g.aimed(s)
	case stepAnswer:
		g.answer(s)
	case stepSend:
		g.send(s)
	case stepRaw:
		b := s.blob()
		if len(b) >= 20 && b[0]>>4 == 4 && int(b[0]&15*4) <= len(b) {
			sealHeader(b)
		}
		g.inject(b)
	case stepIP:
		if protocol, b := s.byte(), s.blob(); len(b) > 0 {
			g.inject(g.ip(protocol, g.sealed(protocol, b)))
		}
	case stepSegment:
		g.segment(s)
	case stepFragment:
		g.inject(g.fragment(s.byte(), uint16(s.byte()%4), int(uint16(s.int16()))&^7, s.byte()&1 != 0, s.blob()))
	case stepICMP:
		quote := g.quotes[int(s.byte())%len(g.quotes)]
		g.inject(g.icmpPacket(s.byte(), s.byte(), uint32(s.int16()), quote[:min(len(quote), int(s.byte()))]))
	case stepUDP:
		g.inject(g.ip(protoUDP, g.udp(9, uint16(s.byte()), pattern(0, int(s.byte())*200))))
	case stepWait:
		g.wait(ms << (s.byte() % 21))
	case stepCall:
		g.call(s)
	}
}

func (g *target) segment(s *script) {
	who := s.byte()
	p := *g.peers[who%4]
	p.port += uint16(who>>6) * 100 // a stranger
	p.window = uint16(s.int16())
	next := seg{seq: s.int16(), ack: s.int16(), size: int(s.byte()) * 8, options: s.bytes(int(s.byte() % 23))}
	if who&4 != 0 {
		next.sack = []int{s.int16(), s.int16(), s.int16(), s.int16()}
	}
	b := p.build(next)
	message := b[g.headerSize():]
	message[13] = s.byte()
	g.sealed(protoTCP, message)
	g.inject(b)
}

func (g *target) call(s *script) {
	i, what, size := s.byte()%4, s.byte()%5, int(s.byte())*100
	c := g.peers[i].conn
	if c == nil {
		return
	}
	// Any of these may fail, as the packets may have ended the connection.
	switch what {
	case 0:
		g.peers[i].write(g.written[i], size)
		g.written[i] += size
	case 1:
		g.start(func() error { _, err := c.Read(make([]byte, size)); return err })
	case 2:
		_ = c.CloseWrite()
	case 3:
		_ = c.Close()
	case 4:
		_ = g.SetMTU(1280 + size/10)
	}
}

// FuzzStack feeds a whole stack arbitrary packets. It must send only valid ones, keep to its budget,
// serve a new caller afterwards, and free everything.
func FuzzStack(f *testing.F) {
	const ack, syn, fin = 16, 2, 1
	segment := func(who, seq, acked, size, flags byte) []byte {
		return []byte{stepSegment, who, 0x7f, 0xff, seq, 0, acked, 0, size, 0, flags}
	}
	write := []byte{stepCall, 0, 0, 200}
	for _, seed := range append(gatewaySeeds(), [][]byte{
		slices.Concat(segment(0, 1, 0, 100, ack), segment(0, 0, 0, 100, ack|fin), []byte{stepCall, 0, 1, 9, stepCall, 0, 3, 0}),
		slices.Concat(write, []byte{stepSegment, 4, 9, 0, 0, 0, 0, 0, 0, 0, 8, 0, 16, 0, 20, 0, 30, 0, ack, stepWait, 12}, segment(0, 0, 9, 0, ack)),
		slices.Concat(write, []byte{stepICMP, 2, 3, 4, 5, 20, 60, stepICMP, 2, 2, 0, 5, 20, 60, stepWait, 20}),
		slices.Concat(segment(66, 0, 0, 0, syn), segment(130, 0, 0, 0, syn), segment(130, 0, 0, 0, ack), segment(2, 0, 0, 1, ack), segment(3, 0, 0, 0, syn)),
		slices.Concat([]byte{stepFragment, protoUDP, 1, 0, 0, 1, 8, 0, 9, 0, 53, 0, 9, 0, 0, stepFragment, protoUDP, 1, 0, 8, 0, 1, 1, stepUDP, 53, 255}),
		{stepIP, destination, 16, routing, 0, 1, 4, 0, 0, 0, 0, protoUDP, 0, 0, 1, 0, 0, 0, 0},
		slices.Concat([]byte{stepRaw, 32}, withOptions(v4.icmpPacket(8, 0, 0, nil), []byte{1, 1, 1, 0})),
	}...) {
		f.Add(false, seed)
		f.Add(true, seed)
	}
	f.Fuzz(func(t *testing.T, ipv6 bool, input []byte) {
		synctest.Test(t, func(t *testing.T) {
			runScript(t, map[bool]route{false: v4, true: v6}[ipv6], input[:min(len(input), 4096)])
		})
	})
}

func runScript(t *testing.T, r route, s script) {
	var w *gateway
	if len(s) > 0 && s[0] == gatewayMark {
		w, s = new(gateway), s[1:]
	}
	g := newTarget(t, r, w)
	if w != nil {
		defer w.release()
	}
	for len(s) > 0 {
		g.step(&s)
		for _, k := range g.sent() {
			between(t, "size of a packet", len(k.raw), 28, 1280+2550)
			g.quotes = append(g.quotes[max(len(g.quotes)-15, 0):], k.raw)
		}
		st := g.Stats()
		between(t, "memory", st.Memory, 0, fuzzMemory+2*overdraft*8)
		between(t, "connections", st.Conns, 0, 8)
		if w != nil {
			between(t, "calls that are running", len(w.calls), 0, 3*8*fuzzTable)
		}
	}
	g.wait(time.Hour)
	g.sent()
	must(t, g.listener.Close())
	g.listen(0)
	g.sent()
	g.src = pick(g.route, netip.MustParseAddr("198.51.100.77"), netip.MustParseAddr("2001:db8:7::7"))
	p := g.accepted(usual)
	p.data(0, 1000)
	must(t, *p.read(0, 1000))
	for _, p := range g.peers {
		if p.conn != nil {
			p.conn.Close() // what came before a reset stays readable until this
		}
	}
}
