//go:build !race

package tabletest

import (
	"cmp"
	"encoding/binary"
	"io"
	"math/rand/v2"
	"net"
	"net/netip"
	"testing"
	"time"

	"github.com/utcp-stack/utcp/internal/tool/tcpspec"
	"github.com/utcp-stack/utcp/internal/tool/virtualtime"
	"github.com/utcp-stack/utcp/stack"
	"github.com/utcp-stack/utcp/tcp"
	"github.com/utcp-stack/utcp/tun/netem"
)

// A row is one application on one path. The path is the same in both directions.
type row struct {
	name  string
	spec  string // the sender's settings, as tcpspec reads them
	work  func(*run, net.Conn)
	conns int           // at once; 1 if zero
	time  time.Duration // 8 s if zero

	mbit  float64
	rtt   time.Duration
	queue float64 // in round trips; 1 if zero
	path  netem.Path
}

// A run is a row being measured.
type run struct {
	row
	t      *testing.T
	world  *virtualtime.World
	random *rand.Rand

	received  int64
	latencies []time.Duration
	sender    tcp.Stats
}

func measure(t *testing.T, c row, seed uint64, onEvent func(tcp.Event)) *run {
	t.Helper()
	r := &run{row: c, t: t, world: virtualtime.New(seed), random: rand.New(rand.NewPCG(seed, 0))}
	r.time = cmp.Or(r.time, 8*time.Second)
	config, err := tcpspec.Parse(cmp.Or(c.spec, "default"))
	r.check(err)
	config.OnEvent = onEvent

	near, far := r.world.NewDevice(0), r.world.NewDevice(0)
	_, err = r.world.Join(near, far, c.fullPath(), c.fullPath())
	r.check(err)
	sender, receiver := r.newStack(near, "192.0.2.1", config), r.newStack(far, "192.0.2.2", tcp.Config{})
	defer sender.Close()
	defer receiver.Close()
	defer r.world.Close()
	listener, err := receiver.Listen("tcp", ":80")
	r.check(err)

	r.world.Go(func() { r.serve(listener) })
	for i := range cmp.Or(c.conns, 1) {
		r.world.Go(func() {
			r.world.Sleep(time.Duration(i) * 7 * ms)
			r.dialForever(sender)
		})
	}
	r.world.RunFor(r.time)
	r.sender = sender.Stats().TCP
	return r
}

func (c *row) fullPath() netem.Path {
	p := c.path
	p.Delay = c.rtt / 2
	if p.PoliceRate == 0 {
		p.Rate = int64(c.mbit * 1e6)
		p.Queue = int(cmp.Or(c.queue, 1) * c.rtt.Seconds() * float64(p.Rate) / 8)
	}
	return p
}

func (r *run) check(err error) {
	r.t.Helper()
	if err != nil {
		r.t.Fatalf("%s: %v", r.name, err)
	}
}

// ok is check for a task, which must not stop the test's goroutine.
func (r *run) ok(err error) bool {
	if err != nil {
		r.t.Errorf("%s: %v", r.name, err)
	}
	return err == nil
}

func (r *run) newStack(dev *virtualtime.Device, addr string, config tcp.Config) *stack.Stack {
	s, err := stack.New(dev, stack.Config{Addrs: []netip.Addr{netip.MustParseAddr(addr)}, TCP: config})
	r.check(err)
	return s
}

func (r *run) dialForever(from *stack.Stack) {
	for !r.t.Failed() {
		conn, err := from.Dial("tcp", "192.0.2.2:80")
		if r.ok(err) {
			r.work(r, conn)
			conn.Close()
		}
	}
}

// serve confirms each message, which starts with its size, by one byte.
func (r *run) serve(listener net.Listener) {
	for {
		conn, err := listener.Accept()
		if !r.ok(err) {
			return
		}
		r.world.Go(func() {
			defer conn.Close()
			for size := make([]byte, 4); ; {
				if _, err := io.ReadFull(conn, size); err != nil {
					return // the sender is done, or reports why not
				}
				if _, err := io.CopyN(r, conn, int64(binary.BigEndian.Uint32(size))); err != nil {
					return
				}
				if _, err := conn.Write(size[:1]); err != nil {
					return
				}
			}
		})
	}
}

// Write counts what the receiver reads.
func (r *run) Write(p []byte) (int, error) {
	r.received += int64(len(p))
	return len(p), nil
}

// send times one message to its confirmation.
func (r *run) send(conn net.Conn, size int) {
	start := r.world.Elapsed()
	buf := make([]byte, min(4+size, 1<<20))
	binary.BigEndian.PutUint32(buf, uint32(size))
	for left := 4 + size; left > 0; left -= len(buf) {
		if _, err := conn.Write(buf[:min(left, len(buf))]); !r.ok(err) {
			return
		}
	}
	if _, err := conn.Read(buf[:1]); r.ok(err) {
		r.latencies = append(r.latencies, r.world.Elapsed()-start)
	}
}

func bulk(r *run, conn net.Conn) { r.send(conn, 1<<30) }

// bursts sends 500 kB at a time, with that pause between.
func bursts(pause time.Duration) func(*run, net.Conn) {
	return func(r *run, conn net.Conn) {
		for !r.t.Failed() {
			r.send(conn, 500_000)
			r.world.Sleep(pause)
		}
	}
}

// web sends three responses of about 7.5 kB on average. Their sizes are geometric, drawn in
// integers so that no machine rounds them differently.
func web(r *run, conn net.Conn) {
	for range 3 {
		size := 1 + r.random.IntN(500)
		for r.random.IntN(15) > 0 {
			size += 500
		}
		r.send(conn, size)
	}
}

func requests(r *run, conn net.Conn) {
	for !r.t.Failed() {
		r.send(conn, 100)
	}
}
