package wiretest

import (
	"slices"
	"syscall"
	"testing"
	"time"

	"github.com/google/gopacket/layers"

	"github.com/utcp-stack/utcp/stack"
	"github.com/utcp-stack/utcp/tcp"
)

func TestBlindSegmentsAreChallenged(t *testing.T) {
	for name, c := range map[string]struct {
		seg
		reason   string
		answered bool
	}{
		"RST in the window":      {seg{flags: "R", seq: 1}, "challenged", true},
		"RST above it":           {seg{flags: "R", seq: 1 << 24}, "out-of-window", false},
		"RST below it":           {seg{flags: "R", seq: -1}, "out-of-window", false},
		"SYN in the window":      {seg{flags: "S", seq: 1}, "challenged", true},
		"SYN outside it":         {seg{flags: "S", seq: 1 << 24}, "out-of-window", true},
		"data with a future ACK": {seg{flags: "A", ack: 1, size: 10}, "bad-ack", true},
		"data with an old ACK":   {seg{flags: "A", ack: -1000, size: 10}, "bad-ack", true},
		"FIN with a future ACK":  {seg{flags: "FA", ack: 1 << 30}, "bad-ack", true},
		"data above the window":  {seg{flags: "A", seq: 1 << 24, size: 10}, "out-of-window", true},
		"data with no ACK":       {seg{size: 10}, "bad-flags", false},
	} {
		t.Run(name, func(t *testing.T) {
			eachHost(t, func(t *testing.T, h *host) {
				p := h.accepted(usual)
				if p.send(c.seg); c.answered {
					p.expect("A 0 ack 0")
				}
				h.silent()
				h.dropped(drops{c.reason: 1})
				equal(t, "state", p.conn.Info().State, tcp.Established)
				equal(t, "unread", p.conn.Info().Unread, 0)
			})
		})
	}
}

// A limit that connections shared would tell someone off the path about the others.
func TestChallengeAcksAreLimitedForEachConnection(t *testing.T) {
	eachHost(t, func(t *testing.T, h *host) {
		for _, p := range []*peer{h.accepted(usual), h.accepted(usual)} {
			h.inject(slices.Repeat([][]byte{p.build(seg{flags: "R", seq: 1})}, 100)...)
			equal(t, "challenges", len(h.sent()), 3)
			h.dropped(drops{"challenged": 100})
		}
		p := h.accepted(usual)
		for range 1000 {
			p.send(seg{flags: "S"})
			h.wait(ms)
		}
		equal(t, "challenges in a second", len(h.sent()), 7)
	})
}

func TestOldTimestampIsRefused(t *testing.T) {
	eachHost(t, func(_ *testing.T, h *host) {
		p := h.accepted(slices.Concat(usual, timestamps(100, 0)))
		p.send(seg{flags: "A", size: 10, options: timestamps(1<<32-100000, 0)})
		p.expect("A 0 ack 0")
		h.dropped(drops{"old-timestamp": 1})
		h.wait(25 * 24 * time.Hour) // RFC 7323 section 5.5
		p.send(seg{flags: "A", size: 10, options: timestamps(1<<32-100000, 0)})
		p.expect("A 0 ack 10")
	})
}

func TestAcksAndSACKsOfUnsentDataChangeNothing(t *testing.T) {
	eachHost(t, func(t *testing.T, h *host) {
		p := h.accepted(usual)
		p.write(0, 50000)
		first, before := h.sent(), p.conn.Info().Status
		p.ack(10001)
		p.expect("A 10000 ack 0")
		h.dropped(drops{"bad-ack": 1})
		for _, block := range [][]int{{10000, 20000}, {5000, 10001}, {5000, 2000}, {3000, 3000}, {-9000, -8000}, {-1, 5000}, {1000, -1 << 31}} {
			p.send(seg{flags: "A", sack: block})
		}
		h.silent()
		equal(t, "status", p.conn.Info().Status, before)
		h.out = first
		equal(t, "bytes delivered", p.drain(0), 50000)
	})
}

func TestSplitAcksOpenTheWindowNoFaster(t *testing.T) {
	eachController(t, func(t *testing.T, cfg stack.Config) {
		cwndAfter := func(step int) int {
			p := newHost(t, v4, cfg).accepted(usual)
			p.write(0, 200000)
			p.wait(100 * ms)
			for at := step; at <= 3000; at += step {
				p.ack(at)
			}
			equal(t, "acknowledged", p.conn.Info().Stats.BytesSent-int64(p.conn.Info().Unacked), 3000)
			return p.conn.Info().Cwnd
		}
		between(t, "cwnd", cwndAfter(1), 10000, cwndAfter(1000))
	})
}

func TestTinyMSSIsRaised(t *testing.T) {
	eachHost(t, func(t *testing.T, h *host) {
		p := h.accepted(slices.Concat(mssOption(1), sackPermitted, scaleOption(255), timestamps(1, 0)))
		for at := 1; at < 10; at += 2 { // so that every option is wanted
			p.data(at, 1)
		}
		h.sent()
		p.write(0, 5000)
		for _, k := range h.out {
			equal(t, "segment size", len(k.payload), 20+48)
		}
		equal(t, "bytes delivered", p.drain(0), 5000)
		equal(t, "window", p.conn.Info().SendWindow, 65535<<14)
	})
}

func TestOneByteSegmentsOutOfOrderAreBounded(t *testing.T) {
	eachHost(t, func(t *testing.T, h *host) {
		const size = 10000
		p := h.accepted(usual)
		for at := 1; at < size; at += 2 {
			p.data(at, 1)
		}
		h.dropped(drops{"reassembly-limit": size/2 - 256})
		between(t, "memory", h.Stats().Memory, 1, 16<<10)
		for at := 0; at < size; at += 1000 {
			p.data(at, 1000)
		}
		must(t, *p.read(0, size))
		equal(t, "memory", h.Stats().Memory, 0)
	})
}

func TestScatteredSACKsAreBounded(t *testing.T) {
	eachHost(t, func(t *testing.T, h *host) {
		p := h.accepted(usual)
		p.write(0, 10000)
		h.sent()
		before := liveHeap()
		for at := 1; at < 9990; at += 8 {
			p.send(seg{flags: "A", sack: []int{at, at + 1, at + 2, at + 3, at + 4, at + 5, at + 6, at + 7}})
		}
		between(t, "segments drawn by 5,000 blocks", len(h.out), 0, 100)
		between(t, "heap grown", max(liveHeap()-before, 0), 0, 200<<10) // a range for each would take three times that
		next := 0
		for range 10 { // and it never had those bytes
			next = p.drain(next)
			h.wait(time.Second)
		}
		equal(t, "bytes delivered", next, 10000)
	})
}

func TestStrangeFlagsOpenNothing(t *testing.T) {
	eachHost(t, func(t *testing.T, h *host) {
		h.listen(0)
		p := h.newPeer()
		for _, flags := range []string{"", "F", "SF", "FU", "SR", "RA"} {
			p.send(seg{flags: flags})
		}
		h.silent()
		h.dropped(drops{"bad-flags": 4, "no-listener": 2})
		p.send(seg{flags: "SA", ack: 5})
		p.expect("R 5")
		equal(t, "connections", h.Stats().Conns, 0)
	})
}

func TestDataAfterCloseIsReset(t *testing.T) {
	eachHost(t, func(t *testing.T, h *host) {
		p := h.accepted(usual)
		must(t, p.conn.Close())
		p.data(0, 10)
		p.expect("FA 0 ack 0", "R 0")
		h.dropped(drops{"after-close": 1})
		equal(t, "connections", h.Stats().Conns, 0)
	})
}

func TestResetGetsThroughAShutWindow(t *testing.T) {
	eachHost(t, func(t *testing.T, h *host) {
		p := h.accepted(usual)
		size := p.fill()
		p.write(0, 10)
		p.send(seg{flags: "A", seq: size, ack: 10, size: 1})
		equal(t, "unacknowledged", p.conn.Info().Unacked, 0)
		p.send(seg{flags: "R", seq: size})
		must(t, *p.read(0, size))
		failsWith(t, *p.read(size, 1), syscall.ECONNRESET)
	})
}

// crowd fills a listener's backlog with handshakes.
func (h *host) crowd() {
	h.listen(1)
	h.newPeer().syn(usual)
}

func TestCookieKeepsThePeersOptions(t *testing.T) {
	eachHost(t, func(t *testing.T, h *host) {
		h.crowd()
		for offered, want := range map[int]int{100: 48, 536: 536, 1400: 1360, 1440: 1440} {
			p := h.newPeer()
			conns := h.Stats().Conns
			synAck := p.syn(slices.Concat(mssOption(offered), sackPermitted, scaleOption(3), timestamps(5, 0)))
			equal(t, "connections held", h.Stats().Conns, conns)
			p.send(seg{flags: "A", size: 10, options: timestamps(6, be.Uint32(synAck.option(layers.TCPOptionKindTimestamps)))})
			p.expect("A 0 ack 10")
			must(t, *p.accept().read(0, 10))
			info := p.conn.Info()
			equal(t, "MSS", info.MSS, want-12)
			equal(t, "window", info.SendWindow, 65535<<3)
			equal(t, "SACK and timestamps", info.SACK && info.Timestamps, true)
		}
		equal(t, "cookies", h.Stats().CookiesAccepted, 4)
	})
}

func TestForgedAndExpiredCookiesAreRefused(t *testing.T) {
	eachHost(t, func(t *testing.T, h *host) {
		h.crowd()
		p := h.newPeer()
		p.syn(usual)
		for bit := range 32 {
			forged := *p
			forged.irs ^= 1 << bit
			forged.ack(0)
		}
		p.data(1000, 10) // its second segment, which must not be reset
		other := *p
		other.port++
		other.ack(0)
		h.silent()
		h.dropped(drops{"bad-cookie": 34})

		h.wait(128 * time.Second)
		h.sent()
		h.lastPort += 10
		h.newPeer().syn(usual)
		h.newPeer().syn(usual) // cookies are in use again
		p.ack(0)
		h.dropped(drops{"bad-cookie": 1})
		equal(t, "cookies accepted", h.Stats().CookiesAccepted, 0)
	})
}

func TestFullAcceptQueueHoldsCallersOff(t *testing.T) {
	eachHost(t, func(_ *testing.T, h *host) {
		h.listen(1)
		first, second := h.newPeer(), h.newPeer()
		first.syn(usual)
		second.syn(usual)
		first.ack(0)
		second.ack(0)
		h.newPeer().send(seg{flags: "S"})
		h.silent()
		h.dropped(drops{"accept-queue-full": 2})
		first.accept()
		second.ack(0)
		second.accept()
	})
}

func TestDataForAClosedListenerIsFreed(t *testing.T) {
	eachHost(t, func(t *testing.T, h *host) {
		queued, opening := h.newPeer(), h.newPeer()
		opening.syn(usual)
		queued.syn(usual)
		queued.data(0, 10)
		must(t, h.listener.Close())
		opening.data(0, 10)
		equal(t, "the last packet", last(h.sent()).flags(), "RA")
		equal(t, "connections", h.Stats().Conns, 0)
		equal(t, "memory", h.Stats().Memory, 0)
	})
}
