package wiretest

import (
	"errors"
	"io"
	"net/netip"
	"syscall"
	"testing"
	"testing/synctest"
	"time"

	"github.com/utcp-stack/utcp/stack"
	"github.com/utcp-stack/utcp/tun"
)

// skipIfLarge leaves out a test that needs tens of thousands of connections.
func skipIfLarge(t *testing.T) {
	if testing.Short() || raceEnabled {
		t.Skip("makes tens of thousands of connections, on one goroutine")
	}
}

func TestTimeWaitLastsAMinute(t *testing.T) {
	eachHost(t, func(t *testing.T, h *host) {
		p := h.accepted(usual).timeWait()
		h.wait(59 * time.Second)
		p.send(seg{flags: "FA", ack: 1}) // our ACK was lost
		p.expect("A 1 ack 1 sack 0:1")
		h.wait(59 * time.Second)
		equal(t, "in TIME-WAIT", h.Stats().TimeWait, 1)
		h.wait(time.Second)
		equal(t, "connections", h.Stats().Conns, 0)
	})
}

func TestTimeWaitIsBounded(t *testing.T) {
	skipIfLarge(t)
	h := newHost(t, v4, stack.Config{})
	for range 16384 + 100 {
		h.accepted(usual).timeWait()
	}
	equal(t, "connections", h.Stats().Conns, 16384)
}

func TestOrphansAreBounded(t *testing.T) {
	skipIfLarge(t)
	h := newHost(t, v6, stack.Config{})
	for range 65536 {
		p := h.accepted(usual)
		must(t, p.conn.Close())
		p.expect("FA 0 ack 0")
	}
	p := h.accepted(usual)
	must(t, p.conn.Close())
	h.wait(1)
	reset := last(h.sent())
	equal(t, "the last packet", reset.flags(), "RA")
	equal(t, "it is for the newest", reset.dst == p.src && uint16(reset.tcp.DstPort) == p.port, false)
	equal(t, "orphans", h.Stats().Orphans, 65536)
}

func TestPeerCannotHoldAnOrphan(t *testing.T) {
	for name, c := range map[string]struct {
		unsent, ack int
		lasts       time.Duration
	}{
		"by never closing":         {0, 1, time.Minute},
		"by never acknowledging":   {0, 0, 925 * time.Second},
		"by keeping a zero window": {1000, 0, 925 * time.Second},
	} {
		t.Run(name, func(t *testing.T) {
			eachHost(t, func(t *testing.T, h *host) {
				p := h.accepted(usual)
				p.window = 0
				p.ack(0)
				p.write(0, c.unsent)
				must(t, p.conn.Close())
				for h.world.Elapsed() < c.lasts {
					equal(t, "orphans", h.Stats().Orphans, 1)
					p.ack(c.ack)
					h.wait(5 * time.Second)
				}
				equal(t, "connections", h.Stats().Conns, 0)
				equal(t, "memory", h.Stats().Memory, 0)
			})
		})
	}
}

func TestHalfClosedConnectionStaysWhileTheApplicationHasIt(t *testing.T) {
	eachHost(t, func(t *testing.T, h *host) {
		p := h.accepted(usual)
		must(t, p.conn.CloseWrite())
		p.ack(1)
		h.wait(24 * time.Hour)
		p.send(seg{flags: "FA", ack: 1, size: 10})
		must(t, *p.read(0, 10))
		failsWith(t, *p.read(10, 1), io.EOF)
	})
}

func TestRunningOutOfPorts(t *testing.T) {
	skipIfLarge(t)
	p := newPair(t, v4, pairConfig{})
	for range 28232 {
		p.connect()
	}
	dial := func(port uint16, want error) {
		p.run(func() error {
			if _, err := p.client.Dial("tcp", netip.AddrPortFrom(p.dst, port).String()); !errors.Is(err, want) {
				t.Errorf("port %d: got %v, want %v", port, err, want)
			}
			return nil
		})
	}
	dial(80, syscall.EADDRNOTAVAIL)
	dial(81, syscall.ECONNREFUSED) // another destination has all the ports
	must(t, errors.Join(p.sender.SetLinger(0), p.sender.Close()))
	dial(80, nil)
}

func TestPendingInterceptsAreBounded(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		a, b := tun.Pipe(0)
		s := startStack(t, a, v4.dst, stack.Config{InterceptTCP: func(r *stack.TCPRequest) { <-r.Context().Done() }})
		for port := range uint16(1030) {
			_, err := b.Write([][]byte{(&peer{route: v4, port: port + 1, to: 80}).build(seg{flags: "S"})}, 0)
			must(t, err)
		}
		synctest.Wait()
		equal(t, "SYNs dropped", s.Stats().Drops["intercept-limit"], 6)
	})
}
