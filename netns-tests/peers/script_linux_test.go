package peers

import (
	"bytes"
	"cmp"
	"encoding/binary"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"path/filepath"
	"runtime"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/utcp-stack/utcp/internal/checksum"
	"github.com/utcp-stack/utcp/internal/drop"
	"github.com/utcp-stack/utcp/internal/header"
)

const (
	ms          = time.Millisecond
	peerPort    = 4000
	flagLetters = "FSRPAUEW" // from the lowest bit
)

// A peer is the scripted end of a connection. Its numbers are stream offsets: the SYN is at -1.
type peer struct {
	t     *testing.T
	host  host
	linux bool // the host is the kernel

	hostPort uint16
	iss, irs uint32 // its own first sequence number, and the host's
	window   uint16
	last     header.Segment // from the host
	lastRaw  []byte

	listener net.Listener
	conn     conn

	waited   time.Duration // on purpose
	failures []string
}

type conn interface {
	net.Conn
	CloseWrite() error
	SetNoDelay(bool) error
	SetReadBuffer(int) error
	SetKeepAliveConfig(net.KeepAliveConfig) error
}

// check notes a failure, with the scenario's line.
func (p *peer) check(ok bool, format string, args ...any) {
	for depth := 1; !ok; depth++ {
		if _, file, line, found := runtime.Caller(depth); !found || filepath.Base(file) != "script_linux_test.go" {
			p.failures = append(p.failures, fmt.Sprintf("%s:%d: ", filepath.Base(file), line)+fmt.Sprintf(format, args...))
			return
		}
	}
}

// A seg is a segment from the peer.
type seg struct {
	flags    string
	seq, ack int
	size     int        // bytes of the pattern
	options  header.TCP // its other fields are not used
	sack     []int      // pairs of edges
}

// usual are the options of the peer's SYN in most scripts.
var usual = header.TCP{MSS: 1000, SACKPermitted: true}

// stamped adds a timestamp to options.
func stamped(options header.TCP, value uint32) header.TCP {
	options.HasTimestamps, options.TSval = true, value
	return options
}

func stamp(value uint32) header.TCP { return stamped(header.TCP{}, value) }

func pattern(offset, size int) []byte {
	b := make([]byte, size)
	for i := range b {
		b[i] = byte((offset + i) % 251)
	}
	return b
}

func (p *peer) send(s seg) {
	h := s.options
	h.SrcPort, h.DstPort, h.Window = peerPort, p.hostPort, p.window
	h.Seq, h.Ack = p.iss+1+uint32(s.seq), p.irs+1+uint32(s.ack)
	for _, letter := range s.flags {
		h.Flags |= 1 << strings.IndexRune(flagLetters, letter)
	}
	if h.Has(header.ACK) {
		h.TSecr = p.last.TSval
	}
	for edges := range slices.Chunk(s.sack, 2) {
		h.SACK[h.Blocks] = header.SACKBlock{Left: p.irs + 1 + uint32(edges[0]), Right: p.irs + 1 + uint32(edges[1])}
		h.Blocks++
	}
	b := make([]byte, header.MaxTCPSize)
	p.sendIP(header.ProtoTCP, append(b[:h.Put(b)], pattern(s.seq+strings.Count(s.flags, "S"), s.size)...))
}

// sendIP fills in the checksum of a TCP or ICMP message, and sends it.
func (p *peer) sendIP(protocol uint8, message []byte) {
	src, dst := header.AddrOf(peerAddr), header.AddrOf(hostAddr)
	at, pseudo := 2, uint16(0)
	if protocol == header.ProtoTCP {
		at, pseudo = header.TCPChecksumAt, header.PseudoSum(&src, &dst, protocol, len(message))
	}
	binary.BigEndian.PutUint16(message[at:], ^checksum.Sum(message, pseudo))
	b := make([]byte, header.IPv4Size)
	header.PutIP(b, &src, &dst, protocol, 0, len(message))
	p.host.inject(append(b, message...))
}

// icmp sends an error about the host's last packet.
func (p *peer) icmp(kind, code byte) {
	p.sendIP(header.ProtoICMP, append([]byte{kind, code, 7: 0}, p.lastRaw[:header.IPv4Size+8]...))
}

func (p *peer) ack(ack int)        { p.send(seg{flags: "A", ack: ack}) }
func (p *peer) data(seq, size int) { p.send(seg{flags: "A", seq: seq, size: size}) }

// acked and edge are the ends of the host's last window, which must not be scaled.
func (p *peer) acked() int { return int(int32(p.last.Ack - p.iss - 1)) }
func (p *peer) edge() int  { return p.acked() + int(p.last.Window) }

// hear returns what the host has sent, each as "FLAGS seq+length ack n sack left:right" without PSH.
// It waits that long for there to be anything.
func (p *peer) hear(wait time.Duration) (heard []string) {
	before := p.host.now()
	packets := p.host.sent(wait)
	p.waited += min(p.host.now()-before, wait)
	for _, raw := range packets {
		var ip header.IP
		if ip.Parse(raw) != drop.None || !ip.ChecksumOK() || !p.last.Parse(ip.Payload) {
			p.t.Fatalf("the host sent %x", raw)
		}
		if p.lastRaw = raw; p.last.Has(header.SYN) {
			p.hostPort, p.irs = p.last.SrcPort, p.last.Seq
		}
		heard = append(heard, p.describe(&p.last))
	}
	return heard
}

func (p *peer) describe(s *header.Segment) (text string) {
	for i, letter := range flagLetters {
		if s.Has(1<<i) && letter != 'P' {
			text += string(letter)
		}
	}
	seq := int(int32(s.Seq - p.irs - 1))
	if s.Flags != header.RST|header.ACK || s.Seq != 0 { // which is a closed port's
		text += fmt.Sprint(" ", seq)
	}
	if size := len(s.Payload); size > 0 {
		text += fmt.Sprint("+", size)
		p.check(bytes.Equal(s.Payload, pattern(seq, size)), "wrong bytes in %s", text)
	}
	if s.Has(header.ACK) {
		text += fmt.Sprint(" ack ", p.acked())
	}
	for _, b := range s.SACK[:s.Blocks] {
		text += fmt.Sprintf(" sack %d:%d", int32(b.Left-p.iss-1), int32(b.Right-p.iss-1))
	}
	return text
}

// expect checks all that the host has sent since the last look.
func (p *peer) expect(want ...string) {
	got := p.hear(0)
	p.check(slices.Equal(got, want), "the host sent %q, want %q", got, want)
}

// await checks the next thing that the host sends, and returns how long that took.
func (p *peer) await(want ...string) time.Duration {
	before := p.host.now()
	got := p.hear(patience)
	p.check(slices.Equal(got, want), "the host sent %q, want %q", got, want)
	return p.host.now() - before
}

// expectCount checks how many segments the host has sent since the last look.
func (p *peer) expectCount(want int) {
	got := p.hear(0)
	p.check(len(got) == want, "the host sent %q, want %d segments", got, want)
}

func (p *peer) listen() {
	var err error
	p.listener, err = p.host.listen(":80")
	must(p.t, err)
	p.hostPort = 80
	p.t.Cleanup(func() { p.listener.Close() })
}

func (p *peer) adopt(c net.Conn) {
	p.conn = c.(conn)
	p.t.Cleanup(func() { c.Close() })
}

func (p *peer) accept() {
	var c net.Conn
	var err error
	p.host.start(func() { c, err = p.listener.Accept() })()
	must(p.t, err)
	p.adopt(c)
}

// connect makes a connection to the host.
func (p *peer) connect(options header.TCP) {
	p.listen()
	p.send(seg{flags: "S", seq: -1, options: options})
	p.expect("SA -1 ack 0")
	p.send(seg{flags: "A", options: header.TCP{HasTimestamps: options.HasTimestamps, TSval: options.TSval}})
	p.accept()
}

// dial has the host send a SYN. The function that it returns checks how the dial ends.
func (p *peer) dial() (ends func(want error)) {
	var c net.Conn
	var err error
	await := p.host.start(func() { c, err = p.host.dial(netip.AddrPortFrom(peerAddr, peerPort).String()) })
	p.await("S -1")
	return func(want error) {
		await()
		if !errors.Is(err, want) {
			p.t.Fatalf("the dial gave %v, want %v", err, want)
		}
		if err == nil {
			p.adopt(c)
		}
	}
}

// write has the application write that part of the pattern.
func (p *peer) write(offset, size int) {
	err := p.tryWrite(offset, size)
	p.check(err == nil, "write: %v", err)
}

func (p *peer) tryWrite(offset, size int) (err error) {
	p.host.start(func() { _, err = p.conn.Write(pattern(offset, size)) })()
	return err
}

// read has the application read all that there is, which must be that part of the pattern.
func (p *peer) read(offset, size int) {
	b := make([]byte, size+1)
	n, err := p.host.read(p.conn, b)
	p.check(bytes.Equal(b[:n], pattern(offset, size)), "read %d bytes and %v, want %d from %d", n, err, size, offset)
}

func (p *peer) readFails(want error) {
	n, err := p.host.read(p.conn, make([]byte, 1))
	p.check(errors.Is(err, want), "read %d bytes and %v, want %v", n, err, want)
}

// gone checks that the host has forgotten the connection: it resets an ACK.
func (p *peer) gone() {
	p.ack(0)
	p.expect("R 0")
}

// warmUp sends segments of that size, which the application reads, until the host has left off the
// quick ACKs of a new connection and owes none. It returns the next offset.
func (p *peer) warmUp(size int) (at int) {
	for at < 20*size || p.acked() < at {
		p.data(at, size)
		p.read(at, size)
		p.hear(0)
		if at += size; at > 100*size {
			p.t.Fatal("the host never catches up")
		}
	}
	return at
}

// fill sends data that no one reads until the host's window is shut, and returns how much that took.
func (p *peer) fill() (at int) {
	for edge := p.edge(); at < edge; edge = p.edge() {
		for ; at < edge; at += min(1000, edge-at) {
			p.data(at, min(1000, edge-at))
		}
		for p.hear(0); p.acked() < at; {
			if len(p.hear(patience)) == 0 {
				p.t.Fatalf("data in the window, up to %d, was not acknowledged", at)
			}
		}
	}
	return at
}

// timeWait takes a new connection to TIME-WAIT.
func (p *peer) timeWait(options header.TCP) {
	p.connect(options)
	must(p.t, p.conn.Close())
	p.send(seg{flags: "FA", ack: 1, options: header.TCP{HasTimestamps: options.HasTimestamps, TSval: options.TSval}})
	p.expect("FA 0 ack 0", "A 1 ack 1")
}

// either chooses between the stack's behaviour and the kernel's, where they differ on purpose.
func either[T any](p *peer, stack, linux T) T {
	if p.linux {
		return linux
	}
	return stack
}

// play runs a scenario, and reports whether the machine held it up for long enough to let a timer in.
func play(t *testing.T, s scenario, newHost func(*testing.T, int) host) (failures []string, disturbed bool) {
	p := &peer{t: t, host: newHost(t, cmp.Or(s.mtu, 1500)), iss: 1<<32 - 500, window: 65535}
	_, p.linux = p.host.(*kernelHost)
	began := p.host.now()
	s.run(p)
	return p.failures, p.host.now()-began-p.waited > 5*ms
}
