package simtest

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"hash/fnv"
	"io"
	"math/rand/v2"
	"net"
	"net/netip"
	"os"
	"strings"
	"testing"
	"time"

	"github.com/utcp-stack/utcp/internal/tool/virtualtime"
	"github.com/utcp-stack/utcp/stack"
	"github.com/utcp-stack/utcp/stack/pcap"
	"github.com/utcp-stack/utcp/tcp/recovery"
	"github.com/utcp-stack/utcp/tun/netem"
)

var (
	firstSeed = flag.Uint64("seed", 1, "the first seed")
	seeds     = flag.Uint64("seeds", 400, "how many seeds to run")
	capture   = flag.String("pcap", "", "write the client's packets to this file")
)

func TestEveryStreamArrivesWholeOrFails(t *testing.T) {
	var total tally
	for seed := *firstSeed; seed < *firstSeed+*seeds; seed++ {
		r := simulate(seed)
		if len(r.faults) > 0 {
			t.Errorf("replay with: go test ./stack/simtest -run Every -seed %d -seeds 1\n%s\n%v", seed, strings.Join(r.faults, "\n"), r.scenario)
		}
		total.add(r.tally)
	}
	t.Logf("%+v", total)
	if *seeds >= 400 && min(total.whole, total.failed, total.lost, total.reordered, total.corrupted, total.timeouts, total.undos, total.recoveries) == 0 {
		t.Errorf("some kind of trouble never happened: %+v", total)
	}
}

func TestASeedReplaysExactly(t *testing.T) {
	seen := map[uint64]bool{}
	for seed := uint64(1); seed <= 20; seed++ {
		a, b := simulate(seed), simulate(seed)
		if a.trace != b.trace || seen[a.trace] {
			t.Errorf("seed %d: traces %x and %x, seen before: %v", seed, a.trace, b.trace, seen[a.trace])
		}
		seen[a.trace] = true
	}
}

type tally struct{ whole, failed, lost, reordered, corrupted, timeouts, undos, recoveries int64 }

func (t *tally) add(o tally) {
	*t = tally{
		t.whole + o.whole, t.failed + o.failed, t.lost + o.lost, t.reordered + o.reordered,
		t.corrupted + o.corrupted, t.timeouts + o.timeouts, t.undos + o.undos, t.recoveries + o.recoveries,
	}
}

type run struct {
	scenario
	tally
	dice   dice
	world  *virtualtime.World
	ends   []*end
	faults []string
	trace  uint64
}

func (r *run) fault(format string, args ...any) {
	r.faults = append(r.faults, fmt.Sprintf("at %v: ", r.world.Elapsed())+fmt.Sprintf(format, args...))
}

func must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}

func simulate(seed uint64) (r *run) {
	r = &run{dice: dice{rand.New(rand.NewPCG(seed, 0))}, world: virtualtime.New(seed)}
	r.scenario = newScenario(r.dice)
	defer func() {
		if p := recover(); p != nil {
			r.fault("panic: %v", p)
		}
	}()
	w := r.world
	addrs := [2]netip.Addr{netip.MustParseAddr("192.0.2.1"), netip.MustParseAddr("192.0.2.2")}
	if r.ipv6 {
		addrs = [2]netip.Addr{netip.MustParseAddr("2001:db8::1"), netip.MustParseAddr("2001:db8::2")}
	}
	a, b := w.NewDevice(0), w.NewDevice(0)
	sum := fnv.New64a()
	a.Tap(func(_ time.Time, _ virtualtime.Direction, p []byte) { sum.Write(p[:min(len(p), 80)]) })
	if *capture != "" {
		file := must(os.Create(*capture))
		out := pcap.NewWriter(file)
		defer func() { must(0, errors.Join(out.Flush(), file.Close())) }()
		r.client.OnPacket = out.WritePacket
	}
	link := must(w.Join(a, b, r.forward, r.reverse))
	r.client.Addrs, r.server.Addrs = addrs[:1], addrs[1:]
	client, server := must(stack.New(a, r.client)), must(stack.New(b, r.server))
	if r.outage > 0 {
		w.AfterFunc(r.outageAt, func() { must(0, link.Set(netem.Path{Loss: 1}, netem.Path{Loss: 1})) })
		w.AfterFunc(r.outageAt+r.outage, func() { must(0, link.Set(r.forward, r.reverse)) })
	}
	r.connect(client, server, netip.AddrPortFrom(addrs[1], 80))
	if !w.Run(100 * time.Hour) {
		r.fault("calls are still blocked")
		for _, e := range r.ends {
			r.fault("%v: read %d, wrote %d of %d: %+v", e.conn.LocalAddr(), e.read, e.written, e.size, e.conn.Info())
		}
	}
	w.RunFor(time.Hour)
	r.judge()
	for _, s := range []*stack.Stack{client, server} {
		st := s.Stats()
		if st.Conns != 0 || st.Memory != 0 || st.TimeWait != 0 || st.Orphans != 0 {
			r.fault("not all was freed: %+v", st)
		}
		r.count(st.TCP.Recovery)
	}
	forward, reverse := link.Stats()
	r.lost, r.reordered, r.corrupted = forward.Lost+reverse.Lost, forward.Reordered+reverse.Reordered, forward.Corrupted+reverse.Corrupted
	r.trace = sum.Sum64()
	w.Close()
	return r
}

func (r *run) count(s recovery.Stats) {
	r.timeouts, r.undos, r.recoveries = r.timeouts+s.Timeouts.Total(), r.undos+s.Undos.Total(), r.recoveries+s.Recoveries
}

func (r *run) connect(client, server *stack.Stack, to netip.AddrPort) {
	// Nine unanswered keep-alives are likely enough on these paths to end a healthy connection.
	patient := net.KeepAliveConfig{Enable: true, Idle: 10 * time.Minute, Interval: 10 * time.Second, Count: 60}
	l := must((&stack.ListenConfig{Stack: server, Backlog: r.backlog, KeepAliveConfig: patient}).Listen(context.Background(), "tcp", ":80"))
	r.world.AfterFunc(20*time.Minute, func() { l.Close() })
	r.world.Go(func() {
		for c, err := l.Accept(); err == nil; c, err = l.Accept() {
			r.start(c)
		}
	})
	for range r.conns {
		r.world.Go(func() {
			r.world.Sleep(time.Duration(r.dice.IntN(500)) * time.Millisecond)
			c, err := (&stack.Dialer{Stack: client, KeepAliveConfig: patient}).Dial("tcp", to.String())
			if err == nil {
				r.start(c)
			} else if r.failed++; !r.hostile {
				r.excuse("dial", err)
			}
		})
	}
}

// excuse faults an error in a run where nothing should end a connection, except that a path which
// loses much can outlast the few tries of a handshake.
func (r *run) excuse(what string, err error) {
	lossy := r.forward.Loss+r.reverse.Loss > 0 && r.outage > 0 || r.forward.Loss+r.reverse.Loss >= 0.1
	if r.established(what) || !lossy {
		r.fault("%s: %v", what, err)
	}
}

// established reports whether the connection that has this local address got to both applications.
func (r *run) established(local string) bool {
	for _, e := range r.ends {
		if e.conn.RemoteAddr().String() == local && strings.HasSuffix(e.conn.LocalAddr().String(), ":80") || strings.HasSuffix(local, ":80") {
			return true
		}
	}
	return false
}

// judge holds each stream that ended in EOF, with no error on its connection, to all that was written.
func (r *run) judge() {
	for _, e := range r.ends {
		local := e.conn.LocalAddr().String()
		if e.err != nil {
			if r.failed++; !r.hostile {
				r.excuse(local, e.err)
			}
			continue
		}
		if e.quit {
			continue
		}
		var peer *end
		for _, o := range r.ends {
			if o.conn.LocalAddr().String() == e.conn.RemoteAddr().String() && o.conn.RemoteAddr().String() == local {
				peer = o
			}
		}
		if peer == nil || e.read != peer.written {
			r.fault("%s: EOF after %d bytes, and the peer is %+v", local, e.read, peer)
		}
		r.whole++
	}
}

// An end is one application's side of a connection.
type end struct {
	*run
	conn                *stack.TCPConn
	size, written, read int
	running             int
	quit                bool // it closed before EOF
	err                 error
}

func (r *run) start(c net.Conn) {
	d := r.dice
	e := &end{run: r, conn: c.(*stack.TCPConn), size: d.IntN(pick(d, 1, 100, 10_000, 100_000, 400_000)), running: 2}
	r.ends = append(r.ends, e)
	r.world.Go(e.send)
	r.world.Go(e.receive)
}

// noise is what streams are made of. Its length is prime, so no misplaced segment goes unseen.
var noise = func() []byte {
	b := make([]byte, 1_000_003)
	must(rand.NewChaCha8([32]byte{}).Read(b))
	return b
}()

// stream returns the bytes that flow from one port to another.
func stream(from, to net.Addr) []byte {
	return noise[(from.(*net.TCPAddr).Port*7+to.(*net.TCPAddr).Port)%500_000:]
}

func (e *end) send() {
	defer e.done()
	d, data := e.dice, stream(e.conn.LocalAddr(), e.conn.RemoteAddr())
	most := max(pick(d, 10, 1500, 100_000), e.size/100)
	for e.written < e.size {
		e.fiddle(e.conn.SetWriteDeadline)
		n, err := e.conn.Write(data[e.written:min(e.written+1+d.IntN(most), e.size)])
		if e.written += n; !e.goOn(err) {
			return
		}
	}
	if err := e.conn.CloseWrite(); err != nil && !e.hostile {
		e.goOn(err)
	}
}

func (e *end) receive() {
	defer e.done()
	want := stream(e.conn.RemoteAddr(), e.conn.LocalAddr())
	buf := make([]byte, pick(e.dice, 700, 4096, 70_000))
	for {
		e.fiddle(e.conn.SetReadDeadline)
		n, err := e.conn.Read(buf)
		if string(buf[:n]) != string(want[e.read:e.read+n]) {
			e.fault("%v: wrong bytes after %d", e.conn.LocalAddr(), e.read)
			return
		}
		if e.read += n; errors.Is(err, io.EOF) || !e.goOn(err) {
			return
		}
	}
}

func (e *end) goOn(err error) bool {
	if err == nil || errors.Is(err, os.ErrDeadlineExceeded) {
		return true
	}
	if e.err == nil {
		e.err = err
	}
	return false
}

// fiddle sometimes makes another call. Its errors show again in the Read or Write that follows.
func (e *end) fiddle(setDeadline func(time.Time) error) {
	d, c := e.dice, e.conn
	var deadline time.Time
	switch d.IntN(150) {
	case 0, 1, 2:
		e.world.Sleep(pick(d, time.Millisecond, 50*time.Millisecond, 3*time.Second))
	case 3, 4, 5:
		deadline = e.world.Now().Add(pick(d, -1, time.Millisecond, time.Second))
	case 6:
		_ = c.SetNoDelay(d.oneIn(2))
	case 7:
		_ = c.SetReadBuffer(d.IntN(50_000))
	case 8:
		_ = c.SetWriteBuffer(d.IntN(50_000))
	case 9:
		if e.hostile {
			e.quit = true
			_ = c.SetLinger(pick(d, -1, 0, 1))
			c.Close()
		}
	}
	_ = setDeadline(deadline)
}

func (e *end) done() {
	if e.running--; e.running == 0 {
		e.conn.Close()
	}
}
