package wiretest

import (
	"bytes"
	"fmt"
	"io"
	"net"
	"net/netip"
	"testing"
	"time"

	"github.com/utcp-stack/utcp/internal/tool/virtualtime"
	"github.com/utcp-stack/utcp/stack"
	"github.com/utcp-stack/utcp/tun"
	"github.com/utcp-stack/utcp/tun/netem"
)

func writePattern(w io.Writer, offset, size int64) error {
	for end := offset + size; offset < end; {
		n, err := w.Write(pattern(offset, int(min(end-offset, period))))
		if offset += int64(n); err != nil {
			return err
		}
	}
	return nil
}

func readPattern(r io.Reader, offset, size int64) error {
	b := make([]byte, min(size, period))
	for end := offset + size; offset < end; {
		n, err := r.Read(b[:min(end-offset, period)])
		if !bytes.Equal(b[:n], pattern(offset, n)) {
			return fmt.Errorf("wrong bytes after offset %d", offset)
		}
		if offset += int64(n); err != nil {
			return fmt.Errorf("at offset %d: %w", offset, err)
		}
	}
	return nil
}

// A pair is two stacks in virtual time, and a path between them.
type pair struct {
	route
	t              testing.TB
	world          *virtualtime.World
	link           *virtualtime.Link
	client, server *stack.Stack
	clientDev      *virtualtime.Device
	listener       net.Listener
	// sender is the client's end of the last connection, and receiver the server's.
	sender, receiver *stack.TCPConn
	offset           int64
}

type pairConfig struct {
	path  netem.Path // from the client; the way back has only its delay
	stack stack.Config
	wrap  func(*virtualtime.Device, *virtualtime.World) tun.Device
}

func newPair(t testing.TB, r route, cfg pairConfig) *pair {
	p := &pair{route: r, t: t, world: virtualtime.New(1)}
	start := func(addr netip.Addr) (*stack.Stack, *virtualtime.Device) {
		inner := p.world.NewDevice(0)
		dev := tun.Device(inner)
		if cfg.wrap != nil {
			dev = cfg.wrap(inner, p.world)
		}
		cfg.stack.Addrs = []netip.Addr{addr}
		s, err := stack.New(dev, cfg.stack)
		must(t, err)
		return s, inner
	}
	var serverDev *virtualtime.Device
	var err error
	p.client, p.clientDev = start(r.src)
	p.server, serverDev = start(r.dst)
	p.link, err = p.world.Join(p.clientDev, serverDev, cfg.path, netem.Path{Delay: cfg.path.Delay})
	must(t, err)
	p.listener, err = (&stack.ListenConfig{Stack: p.server, KeepAlive: -1}).Listen(t.Context(), "tcp", ":80")
	must(t, err)
	t.Cleanup(func() { closeAndCheck(t, p.world, p.client, p.server) })
	return p
}

func (p *pair) setPath(path netem.Path) { must(p.t, p.link.Set(path, netem.Path{Delay: path.Delay})) }

func (p *pair) forward() netem.Stats {
	forward, _ := p.link.Stats()
	return forward
}

// run runs the calls side by side, and returns how long they took.
func (p *pair) run(calls ...func() error) time.Duration {
	p.t.Helper()
	began := p.world.Elapsed()
	for _, call := range calls {
		p.world.Go(func() {
			if err := call(); err != nil {
				p.t.Error(err)
			}
		})
	}
	if !p.world.Run(1000*time.Hour) || p.t.Failed() {
		p.t.Fatalf("did not finish; the sender has %+v", p.sender.Info())
	}
	return p.world.Elapsed() - began
}

func (p *pair) connect() *pair {
	p.t.Helper()
	p.offset = 0
	p.run(func() error {
		c, err := (&stack.Dialer{Stack: p.client, KeepAlive: -1}).Dial("tcp", netip.AddrPortFrom(p.dst, 80).String())
		p.sender, _ = c.(*stack.TCPConn)
		return err
	}, func() (err error) {
		p.receiver, err = p.listener.(*stack.TCPListener).AcceptTCP()
		return err
	})
	return p
}

// transfer sends the next part of the pattern, and returns how long it took to arrive.
func (p *pair) transfer(size int64) time.Duration {
	p.t.Helper()
	from := p.offset
	p.offset += size
	return p.run(func() error { return writePattern(p.sender, from, size) },
		func() error { return readPattern(p.receiver, from, size) })
}

// share returns the part of a rate in bits a second that a transfer reached.
func share(size int64, took time.Duration, rate int64) float64 {
	return float64(size) * 8 / took.Seconds() / float64(rate)
}
