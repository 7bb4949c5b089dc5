package wiretest

import (
	"errors"
	"fmt"
	"math"
	"os"
	"testing"
	"time"

	"github.com/utcp-stack/utcp/internal/simulated"
	"github.com/utcp-stack/utcp/stack"
	"github.com/utcp-stack/utcp/tcp"
	"github.com/utcp-stack/utcp/tun/netem"
)

// overdraft is what each direction of a connection may hold beyond a small budget, so that it can go on.
const overdraft = 4 << 10

// An uploader is a peer that keeps to the window that it was last told of.
type uploader struct {
	*peer
	at, edge int
}

func (h *host) newUploader() *uploader {
	u := &uploader{peer: h.newPeer()}
	u.edge = int(u.syn(usual).tcp.Window)
	u.ack(0)
	u.accept()
	return u
}

// hear takes the windows from what the stack has sent.
func hear(h *host, all []*uploader) {
	const scale = 10 // for the default of 32 MiB
	for _, k := range h.sent() {
		u := all[uint16(k.tcp.DstPort)-all[0].port]
		u.edge = u.ackOf(k) + int(k.tcp.Window)<<scale
	}
}

// fill sends all that the window allows, up to an offset, and reports whether that was anything.
func (u *uploader) fill(limit int) bool {
	from := u.at
	for end := min(u.edge, limit); u.at < end; {
		n := min(1000, end-u.at)
		u.data(u.at, n)
		u.at += n
	}
	return u.at > from
}

// Each peer sends its whole window before any hears an answer, so nothing can be taken back in time.
func TestEveryOfferedWindowCanBeStored(t *testing.T) {
	for name, used := range map[string]int{"new connections": 0, "used and idle": 100_000} {
		t.Run(name, func(t *testing.T) {
			const limit, conns = 1 << 20, 40
			h := newHost(t, v4, stack.Config{MemoryLimit: limit})
			var all []*uploader
			for range conns {
				u := h.newUploader()
				all = append(all, u)
				for read := u.read(0, used); errors.Is(*read, errBlocked); hear(h, all) {
					u.fill(used)
					h.wait(50 * ms)
				}
				h.wait(3 * time.Second)
				hear(h, all)
			}
			for moved := true; moved; hear(h, all) {
				moved = false
				for _, u := range all {
					moved = u.fill(math.MaxInt) || moved
				}
				h.wait(50 * ms)
			}
			h.dropped(nil)
			between(t, "memory", h.Stats().Memory, limit/4, limit+conns*overdraft)
			between(t, "what the last could send", all[conns-1].at-used, overdraft-1024, (all[0].at-used)/4)
			for _, u := range all {
				must(t, *u.read(used, u.at-used))
			}
			equal(t, "memory", h.Stats().Memory, 0)
		})
	}
}

func TestWindowIsPulledBackOnlyWhenIdleAndMemoryIsShort(t *testing.T) {
	p := newPair(t, v4, pairConfig{stack: stack.Config{MemoryLimit: 8 << 20}, path: netem.Path{Delay: 10 * ms}})
	use := func() (window int) {
		p.connect().transfer(1 << 20)
		window = p.receiver.Info().ReceiveWindow
		p.world.RunFor(3 * time.Second)
		return window
	}
	window := use()
	equal(t, "the first connection's idle window", p.receiver.Info().ReceiveWindow, window)
	for range 200 {
		window = use()
	}
	between(t, "the window of the last, while in use", window, 256<<10, 8<<20)
	equal(t, "and when idle", p.receiver.Info().ReceiveWindow, overdraft)
	between(t, "its next megabyte", p.transfer(1<<20), 20*ms, 200*ms)
	equal(t, "drops", p.server.Stats().Drops["no-memory"], 0)
}

func TestStalledConnectionsLeaveRoomForLiveOnesAndForDatagrams(t *testing.T) {
	for name, c := range map[string]struct{ conns, readFirst int64 }{
		"that never read": {2000, 0}, "that stall in full flight": {64, 512 << 10},
	} {
		t.Run(name, func(t *testing.T) {
			const limit = 8 << 20
			p := newPair(t, v4, pairConfig{stack: stack.Config{MemoryLimit: limit}, path: netem.Path{Delay: ms}})
			stall := func(from, to *stack.TCPConn) {
				must(t, from.SetWriteDeadline(p.world.Now().Add(100*ms)))
				p.run(func() error { return readPattern(to, 0, c.readFirst) }, func() error {
					if err := writePattern(from, 0, 1<<30); !errors.Is(err, os.ErrDeadlineExceeded) {
						return fmt.Errorf("the writer did not stall: %w", err)
					}
					return nil
				})
			}
			for range c.conns {
				p.connect()
				stall(p.sender, p.receiver)
				stall(p.receiver, p.sender)
			}
			between(t, "memory", p.server.Stats().Memory, limit/2, limit+2*c.conns*overdraft)
			between(t, "a live connection's megabyte", p.connect().transfer(1<<20), ms, 300*ms)

			in, err := p.server.ListenPacket("udp", ":443")
			must(t, err)
			out, err := p.client.Dial("udp", "192.0.2.2:443")
			must(t, err)
			for range 10 {
				_, err := out.Write(pattern(0, 1200))
				must(t, err)
			}
			p.world.RunFor(time.Second)
			equal(t, "drops", p.server.Stats().Drops["no-memory"], 0)
			must(t, in.Close())
		})
	}
}

func TestEveryConnectionFinishesOnTheLeastMemory(t *testing.T) {
	for name, c := range map[string]struct {
		loss  float64
		pause time.Duration
	}{"lossy path": {0.03, 0}, "late readers": {0, 20 * time.Minute}, "both": {0.03, time.Minute}} {
		t.Run(name, func(t *testing.T) {
			const limit, conns, size = 256 << 10, 20, 80 << 10
			p := newPair(t, v4, pairConfig{stack: stack.Config{MemoryLimit: limit}, path: netem.Path{Delay: 5 * ms, Loss: c.loss}})
			var calls []func() error
			for range conns {
				p.connect()
				for _, end := range []*stack.TCPConn{p.sender, p.receiver} {
					calls = append(calls, func() error { return writePattern(end, 0, size) }, func() error {
						p.world.Sleep(c.pause)
						return readPattern(end, 0, size)
					})
				}
			}
			var peak int64
			var watch simulated.Timer
			watch = p.world.AfterFunc(0, func() {
				peak = max(peak, p.server.Stats().Memory)
				watch.Reset(10*ms + p.world.Elapsed()/20)
			})
			between(t, "time taken", p.run(calls...), c.pause, c.pause+5*time.Minute)
			between(t, "peak memory", peak, limit/4, limit+2*conns*overdraft)
		})
	}
}

func TestHoardersDoNotStopOtherConnections(t *testing.T) {
	const limit, size = 256 << 10, 200000
	h := newHost(t, v4, stack.Config{MemoryLimit: limit})
	for range 10 { // each pins pages with single bytes above a hole
		p := h.accepted(usual)
		for at := 1; at < 65535; at += overdraft {
			p.data(at, 1)
		}
		h.sent()
	}
	between(t, "memory", h.Stats().Memory, limit/4, limit)

	p := h.accepted(usual)
	read := p.read(0, size)
	for at := 0; at < size; at += 1000 {
		p.data(at, 1000)
	}
	must(t, *read)
	h.sent()
	p.iss += size // drain sends from offset zero
	p.write(0, size)
	equal(t, "bytes delivered", p.drain(0), size)
	equal(t, "state", p.conn.Info().State, tcp.Established)
}
