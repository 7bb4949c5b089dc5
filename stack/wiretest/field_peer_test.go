package wiretest

import (
	"io"
	"net"
	"slices"
	"syscall"
	"testing"
	"testing/synctest"
	"time"

	"github.com/google/gopacket/layers"

	"github.com/utcp-stack/utcp/stack"
	"github.com/utcp-stack/utcp/stack/stacktest"
	"github.com/utcp-stack/utcp/tcp"
	"github.com/utcp-stack/utcp/tcp/recovery"
)

func last[T any](list []T) T { return list[len(list)-1] }

func TestFullWindowBehindOneHoleIsKeptAndSACKed(t *testing.T) {
	eachHost(t, func(t *testing.T, h *host) {
		const size = 1 << 20
		p := h.accepted(usual)
		must(t, p.conn.SetReadBuffer(size/2)) // doubled, as on Linux
		equal(t, "window", p.conn.Info().ReceiveBuffer, size)
		p.data(1000, 1000) // its ACK opens the window
		for at := 2000; at < size; at += 1000 {
			p.data(at, min(1000, size-at))
		}
		equal(t, "the last ACK", p.describe(last(p.sent())), "A 0 ack 0 sack 1000:1048576")
		p.data(0, 1000)
		p.expect("A 0 ack 1048576")
		must(t, *p.read(0, size))
		h.dropped(nil)
	})
}

func TestHoleIsSACKedWhoeverDialled(t *testing.T) {
	eachHost(t, func(_ *testing.T, h *host) {
		for _, p := range []*peer{h.accepted(usual), h.dialled(usual)} {
			p.data(1000, 1000)
			p.data(3000, 1000)
			p.expect("A 0 ack 0 sack 1000:2000", "A 0 ack 0 sack 3000:4000 sack 1000:2000")
		}
	})
}

func TestZeroWindowIsProbedUntilItOpens(t *testing.T) {
	eachHost(t, func(t *testing.T, h *host) {
		p := h.accepted(usual)
		p.window = 0
		p.ack(0)
		p.write(0, 5000)
		h.silent()
		// A segment below the window is what Linux answers; it ignores an empty one inside it.
		h.wait(time.Second)
		p.expect("A -1 ack 0", "A -1 ack 0")
		for range 30 { // far past the time that gives a silent peer up
			h.wait(2 * time.Minute)
			equal(t, "probe", p.describe(last(p.sent())), "A -1 ack 0")
			p.ack(0)
		}
		p.window = 1000 // the update is lost
		h.wait(2 * time.Minute)
		p.expect("A -1 ack 0")
		p.ack(0)
		equal(t, "bytes delivered", p.drain(0), 5000)
	})
}

func TestWindowPulledBackThenReopened(t *testing.T) {
	for name, c := range map[string]struct {
		window uint16
		pause  time.Duration
	}{"shut briefly": {0, 50 * ms}, "shut for an hour": {0, time.Hour}, "narrowed": {1, 5 * time.Second}} {
		t.Run(name, func(t *testing.T) {
			const size = 1 << 20
			h := newHost(t, v4, stack.Config{})
			p := h.accepted(usual)
			written := p.write(0, size)
			equal(t, "segments in flight", len(p.sent()), 10)
			p.window = c.window
			p.ack(2000)
			next := 2000 + int(c.window)<<7 // it takes what still fits, and no more
			p.window = 0
			p.ack(next)
			for end := h.world.Elapsed() + c.pause; h.world.Elapsed() < end; h.wait(min(c.pause/10, time.Minute)) {
				for _, k := range p.sent() {
					between(t, "the end of a segment", p.seqOf(k)+len(k.tcp.Payload), 0, 10000)
					p.ack(next)
				}
			}
			p.sent()
			p.window = 65535
			p.ack(next)
			for range 10 {
				next = p.drain(next)
				h.wait(50 * ms)
			}
			equal(t, "bytes delivered in half a second", next, size)
			must(t, *written)
			equal(t, "MSS", p.conn.Info().MSS, 1000)
		})
	}
}

func TestDataThatWasSACKedAndDiscardedIsSentAgain(t *testing.T) {
	eachHost(t, func(t *testing.T, h *host) {
		p := h.accepted(usual)
		p.write(0, 10000)
		p.sent()
		p.send(seg{flags: "A", sack: []int{1000, 10000}})
		p.expect("A 0+1000 ack 0")
		p.ack(1000)
		h.wait(100 * ms)
		equal(t, "bytes delivered", p.drain(1000), 10000)
		equal(t, "renegings", p.conn.Info().Stats.Recovery.Renegings, 1)
		p.write(10000, 1<<20)
		equal(t, "bytes delivered with no more waiting", p.drain(10000), 10000+1<<20)
		equal(t, "state", p.conn.Info().RecoveryState, recovery.Open)
	})
}

// fill sends until the stack's window is shut, and returns how much that took.
func (p *peer) fill() (at int) {
	for room := p.conn.Info().ReceiveWindow; room > 0; room = p.conn.Info().ReceiveWindow {
		p.data(at, min(room, 1000))
		at += min(room, 1000)
	}
	p.wait(time.Second)
	return at
}

func TestReadingAFullBufferSendsAWindowUpdate(t *testing.T) {
	eachHost(t, func(t *testing.T, h *host) {
		p := h.accepted(usual)
		size := p.fill()
		equal(t, "window", last(p.sent()).tcp.Window, 0)
		must(t, *p.read(0, 10))
		h.silent() // silly-window avoidance
		must(t, *p.read(10, size-10))
		positive(t, "window", int(last(p.sent()).tcp.Window))
		between(t, "window in bytes", p.conn.Info().ReceiveWindow, size/3, 2*size)
	})
}

func TestFINBeforeDataWaitsForIt(t *testing.T) {
	eachHost(t, func(t *testing.T, h *host) {
		p := h.accepted(usual)
		p.send(seg{flags: "FA", seq: 2000})
		p.data(1000, 1000)
		read := p.read(0, 2000)
		failsWith(t, *read, errBlocked)
		p.data(0, 1000)
		must(t, *read)
		failsWith(t, *p.read(2000, 1), io.EOF)
		equal(t, "the last ACK", p.describe(last(p.sent())), "A 0 ack 2001")
	})
}

func TestStaleAckToOurSYNIsResetAndRetriedAtOnce(t *testing.T) {
	eachHost(t, func(t *testing.T, h *host) {
		p, _, result := h.dialling()
		p.send(seg{flags: "A", seq: 7, ack: -5000})
		p.expect("R -5000", "S -1")
		h.dropped(drops{"bad-ack": 1})
		p.send(seg{flags: "SA", seq: -1})
		must(t, *result)
		equal(t, "time taken", h.world.Elapsed(), 0)
	})
}

// timeWait closes the stack's end first.
func (p *peer) timeWait() *peer {
	p.t.Helper()
	must(p.t, p.conn.Close())
	p.send(seg{flags: "FA", ack: 1})
	p.expect("FA 0 ack 0", "A 1 ack 1")
	return p
}

func TestHigherSYNEndsTimeWait(t *testing.T) {
	eachHost(t, func(t *testing.T, h *host) {
		p := h.accepted(usual).timeWait()
		p.send(seg{flags: "S", seq: -100})
		p.expect("A 1 ack 1")
		equal(t, "in TIME-WAIT after a lower SYN", h.Stats().TimeWait, 1)

		oldISS := p.irs
		p.iss += 100000
		p.syn(usual)
		between(t, "the rise in the ISS", int(int32(p.irs-oldISS)), 2, 1<<30)
		p.ack(0)
		p.accept()
		equal(t, "in TIME-WAIT", h.Stats().TimeWait, 0)
	})
}

func TestAbandonedHandshakesFreeTheirSlots(t *testing.T) {
	eachHost(t, func(t *testing.T, h *host) {
		h.listen(16)
		for range 16 {
			h.newPeer().syn(usual)
		}
		h.accepted(usual)
		equal(t, "cookies while the backlog is full", h.Stats().CookiesAccepted, 1)
		h.wait(64 * time.Second)
		equal(t, "SYN-ACKs resent", len(h.sent()), 16*5)
		equal(t, "connections", h.Stats().Conns, 1)
		h.accepted(usual)
		equal(t, "cookies in all", h.Stats().CookiesSent, 1)
	})
}

func TestResetHandshakesFreeTheirSlots(t *testing.T) {
	h := newHost(t, v4, stack.Config{})
	h.listen(16)
	for range 10000 {
		p := h.newPeer()
		p.syn(usual)
		p.send(seg{flags: "R"})
	}
	equal(t, "connections", h.Stats().Conns, 0)
	h.accepted(usual)
	equal(t, "cookies", h.Stats().CookiesSent, 0)
}

func TestLastAckWithoutATimestampEndsTheHandshake(t *testing.T) {
	eachHost(t, func(t *testing.T, h *host) {
		h.listen(1)
		for _, cookies := range []int64{0, 1} {
			p := h.newPeer()
			positive(t, "the SYN-ACK's timestamps", len(p.syn(slices.Concat(usual, timestamps(7, 0))).option(layers.TCPOptionKindTimestamps)))
			p.ack(0)
			p.accept().data(0, 10)
			must(t, *p.read(0, 10))
			equal(t, "cookies", h.Stats().CookiesAccepted, cookies)
			h.newPeer().send(seg{flags: "S"}) // fills the backlog
			h.sent()
		}
	})
}

func TestKeepAliveFailsAReadWhenThePeerVanishes(t *testing.T) {
	eachHost(t, func(t *testing.T, h *host) {
		p := h.accepted(usual)
		must(t, p.conn.SetKeepAliveConfig(net.KeepAliveConfig{Enable: true, Idle: time.Minute, Interval: 10 * time.Second, Count: 3}))
		read := p.read(0, 1)
		h.wait(75 * time.Second)
		p.expect("A -1 ack 0", "A -1 ack 0")
		p.ack(0) // one lost answer is forgiven
		h.wait(89 * time.Second)
		p.expect("A -1 ack 0", "A -1 ack 0", "A -1 ack 0")
		failsWith(t, *read, errBlocked)
		h.wait(time.Second)
		failsWith(t, *read, syscall.ETIMEDOUT)
	})
}

// The bubble fails the test if a goroutine is left.
func TestClosingTheStackEndsEveryBlockedCall(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		pair := stacktest.New(t, stacktest.Config{})
		c, _ := connectStacks(t, pair.Client, pair.Server)
		l, err := pair.Client.Listen("tcp", ":80")
		must(t, err)
		udp, err := pair.Client.ListenPacket("udp", ":53")
		must(t, err)
		calls := []func() error{
			func() error { _, err := pair.Client.Dial("tcp", "192.0.2.99:80"); return err },
			func() error { _, err := l.Accept(); return err },
			func() error { _, _, err := udp.ReadFrom(make([]byte, 1)); return err },
			func() error { return readPattern(c, 0, 1) },
			func() error { return writePattern(c, 0, 1<<30) },
		}
		results := make(chan error, len(calls))
		for _, call := range calls {
			go func() { results <- call() }()
		}
		synctest.Wait()
		equal(t, "calls that did not block", len(results), 0)
		must(t, pair.Client.Close())
		for range calls {
			failsWith(t, <-results, net.ErrClosed)
		}
		equal(t, "state", c.Info().State, tcp.Closed)
		equal(t, "memory", pair.Client.Stats().Memory, 0)
	})
}
