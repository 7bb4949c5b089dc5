package wiretest

import (
	"io"
	"net/netip"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/utcp-stack/utcp/internal/simulated"
	"github.com/utcp-stack/utcp/internal/tool/virtualtime"
	"github.com/utcp-stack/utcp/stack"
	"github.com/utcp-stack/utcp/tcp"
	"github.com/utcp-stack/utcp/tcp/congestion"
	"github.com/utcp-stack/utcp/tcp/recovery"
	"github.com/utcp-stack/utcp/tun"
	"github.com/utcp-stack/utcp/tun/netem"
)

func eachController(t *testing.T, f func(*testing.T, stack.Config)) {
	for name, controller := range map[string]func() congestion.Controller{
		"CUBIC": congestion.NewCUBIC, "Reno": congestion.NewReno, "BBR": congestion.NewBBR,
	} {
		if name == "CUBIC" || !raceEnabled { // virtual time has one goroutine, so one is enough to look for races
			t.Run(name, func(t *testing.T) { f(t, stack.Config{TCP: tcp.Config{Congestion: controller}}) })
		}
	}
}

func TestSwappedNeighboursKeepInFlightExactAndTheRate(t *testing.T) {
	eachController(t, func(t *testing.T, cfg stack.Config) {
		const rate, size = 20e6, 4 << 20
		path := netem.Path{Rate: rate, Delay: 10 * ms, Queue: 4 << 20}
		clean := newPair(t, v4, pairConfig{path: path, stack: cfg}).connect().transfer(size)

		path.Script = func(k netem.Packet) netem.Action {
			return netem.Action{Delay: time.Duration(k.Segment%2) * 900 * time.Microsecond} // a packet and a half
		}
		p := newPair(t, v4, pairConfig{path: path, stack: cfg}).connect()
		var watch simulated.Timer
		watch = p.world.AfterFunc(ms, func() {
			i := p.sender.Info()
			if want := i.Unacked - (i.SACKedSegments+i.LostSegments)*i.MSS; i.InFlight < want || i.InFlight > i.Unacked {
				t.Errorf("%d in flight, want %d: %+v", i.InFlight, want, i)
				return
			}
			watch.Reset(ms)
		})
		took := p.transfer(size)
		p.world.RunFor(time.Second)
		info := p.sender.Info()
		between(t, "reorderings seen", info.Stats.Recovery.Reorderings, 1000, 3000)
		between(t, "retransmissions", info.Stats.Recovery.Retransmits.Total(), 0, 5)
		equal(t, "in flight at the end", info.InFlight, 0)
		between(t, "time taken", took, 0, clean*11/10)
	})
}

func TestLateSegmentThatIsDSACKedRestoresTheWindow(t *testing.T) {
	for name, noTimestamps := range map[string]bool{"timestamps": false, "D-SACK alone": true} {
		t.Run(name, func(t *testing.T) {
			p := newPair(t, v4, pairConfig{stack: stack.Config{TCP: tcp.Config{NoTimestamps: noTimestamps}}, path: netem.Path{
				Delay: 100 * ms,
				Script: func(k netem.Packet) netem.Action {
					if k.Segment == 100 && !k.Retransmission {
						return netem.Action{Delay: 80 * ms}
					}
					return netem.Action{}
				},
			}}).connect()
			p.transfer(70 * 1448)
			p.world.RunFor(100 * ms)
			before := p.sender.Info()
			p.transfer(300 * 1448)
			p.world.RunFor(200 * ms)
			after := p.sender.Info()
			equal(t, "segments held", p.forward().ScriptHeld, 1)
			equal(t, "recoveries", after.Stats.Recovery.Recoveries, 1)
			equal(t, "D-SACKs", after.Stats.Recovery.DSACKs, 1)
			equal(t, "undos", after.Stats.Recovery.Undos.Total(), 1)
			between(t, "cwnd", after.Cwnd, before.Cwnd, 1<<30)
			between(t, "ssthresh", after.Ssthresh, before.Ssthresh, congestion.Unbounded)
		})
	}
}

// A coarseDevice gives its stack a clock that moves in steps.
type coarseDevice struct {
	*virtualtime.Device
	clock coarseClock
}

func (d coarseDevice) Scheduler() simulated.Scheduler { return d.clock }

type coarseClock struct {
	*virtualtime.World
	step time.Duration
}

func (c coarseClock) Now() time.Time { return c.World.Now().Truncate(c.step) }

func TestCoarseClockCausesNoFalseLoss(t *testing.T) {
	for name, c := range map[string]struct {
		step time.Duration
		path netem.Path
	}{
		"steps of 500µs":  {500 * time.Microsecond, netem.Path{Delay: 50 * time.Microsecond, Rate: 1e9, Queue: 64 << 20}},
		"zero round trip": {1, netem.Path{}},
		"one send time":   {1, netem.Path{Delay: 5 * ms}},
	} {
		t.Run(name, func(t *testing.T) {
			eachController(t, func(t *testing.T, cfg stack.Config) {
				p := newPair(t, v4, pairConfig{path: c.path, stack: cfg, wrap: func(d *virtualtime.Device, w *virtualtime.World) tun.Device {
					return coarseDevice{d, coarseClock{w, c.step}}
				}}).connect()
				between(t, "time taken", p.transfer(2<<20), 0, time.Second)
				info := p.sender.Info()
				equal(t, "segments marked lost", info.Stats.Recovery.Lost, recovery.LossCounts{})
				if c.path.Delay < ms {
					between(t, "the lowest sample", info.MinRTT, 0, time.Microsecond)
				}

				c := c.path
				c.Script = netem.DropSegments(50)
				p.setPath(c)
				between(t, "time taken with a loss", p.transfer(1<<20), 0, time.Second)
				equal(t, "segments dropped", p.forward().ScriptDrops, 1)
				equal(t, "segments resent", p.sender.Info().Stats.Recovery.Retransmits.Total(), 1)
			})
		})
	}
}

// A slowDevice returns late from each Write, long after the packets have left.
type slowDevice struct {
	tun.Device
	delay  time.Duration
	writes atomic.Int64
}

func (d *slowDevice) Write(bufs [][]byte, offset int) (int, error) {
	defer time.Sleep(d.delay)
	d.writes.Add(1)
	return d.Device.Write(bufs, offset)
}

func startStack(t testing.TB, dev tun.Device, addr netip.Addr, cfg stack.Config) *stack.Stack {
	cfg.Addrs = []netip.Addr{addr}
	s, err := stack.New(dev, cfg)
	must(t, err)
	t.Cleanup(func() { s.Close() })
	return s
}

// connectStacks returns both ends of a connection between two stacks that have goroutines.
func connectStacks(t testing.TB, client, server *stack.Stack) (dialled, accepted *stack.TCPConn) {
	l, err := server.Listen("tcp", ":0")
	must(t, err)
	defer l.Close()
	port := netip.MustParseAddrPort(l.Addr().String()).Port()
	c, err := client.Dial("tcp", netip.AddrPortFrom(server.Addrs()[0], port).String())
	must(t, err)
	accepted, err = l.(*stack.TCPListener).AcceptTCP()
	must(t, err)
	return c.(*stack.TCPConn), accepted
}

// carry sends part of the pattern between such ends.
func carry(t testing.TB, from io.Writer, to io.Reader, size int64) {
	t.Helper()
	written := make(chan error, 1)
	go func() { written <- writePattern(from, 0, size) }()
	must(t, readPattern(to, 0, size))
	must(t, <-written)
}

func TestSlowDeviceWritesDoNotInflateSRTT(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		a, aEnd := tun.Pipe(0)
		b, bEnd := tun.Pipe(0)
		path := netem.Path{Delay: 10 * ms}
		link, err := netem.Join(aEnd, bEnd, path, path)
		must(t, err)
		defer link.Close()
		slow := &slowDevice{Device: a, delay: 50 * ms}
		c, d := connectStacks(t, startStack(t, slow, v4.src, stack.Config{}), startStack(t, b, v4.dst, stack.Config{}))
		carry(t, c, d, 4<<20)
		between(t, "slow writes", slow.writes.Load(), 20, 1000)
		info := c.Info()
		between(t, "SRTT", info.SRTT, 20*ms, 30*ms)
		equal(t, "retransmissions", info.Stats.Recovery.Retransmits.Total(), 0)
	})
}

func TestPolicedPathKeepsItsGoodput(t *testing.T) {
	eachController(t, func(t *testing.T, cfg stack.Config) {
		const rate, size = 10e6, 8 << 20
		p := newPair(t, v4, pairConfig{stack: cfg, path: netem.Path{PoliceRate: rate, Rate: 10 * rate, Delay: 10 * ms}}).connect()
		took := p.transfer(size)
		positive(t, "policer drops", p.forward().PolicerDrops)
		between(t, "share of the policed rate", share(size, took, rate), 0.8, 1)
	})
}

func TestSlowHandshakeDoesNotSlowTailRecovery(t *testing.T) {
	for name, first := range map[string]netem.Path{"delayed": {Delay: 2500 * ms}, "lost": {Delay: 10 * ms, Loss: 1}} {
		t.Run(name, func(t *testing.T) {
			p := newPair(t, v4, pairConfig{path: first})
			p.world.AfterFunc(4900*ms, func() { p.setPath(netem.Path{Delay: 10 * ms}) })
			p.connect()
			between(t, "the handshake", p.world.Elapsed(), 5*time.Second, 8*time.Second)
			p.world.RunFor(3 * time.Second)
			p.setPath(netem.Path{Delay: 10 * ms, Script: netem.DropSegments(5)})
			between(t, "time taken", p.transfer(5*1448), 0, 500*ms)
			equal(t, "segments dropped", p.forward().ScriptDrops, 1)
		})
	}
}

func TestSlowStartOvershootEndsWithoutATimeout(t *testing.T) {
	eachController(t, func(t *testing.T, cfg stack.Config) {
		p := newPair(t, v4, pairConfig{stack: cfg, path: netem.Path{Rate: 50e6, Delay: 70 * ms, Queue: 400e3}}).connect()
		took := p.transfer(50e6)
		equal(t, "timeouts", p.sender.Info().Stats.Recovery.Timeouts.Total(), 0)
		between(t, "share of the rate", share(50e6, took, 50e6), 0.7, 1)
		if p.sender.Info().PacingRate == 0 { // BBR may stop short of filling the queue
			positive(t, "queue drops", p.forward().QueueDrops)
		}
	})
}

func TestWeeksOfTrickleKeepCwndBounded(t *testing.T) {
	eachController(t, func(t *testing.T, cfg stack.Config) {
		cfg.TCP.NoIdleRestart = true
		p := newPair(t, v4, pairConfig{stack: cfg, path: netem.Path{Delay: 10 * ms, Script: netem.DropSegments(20)}}).connect()
		p.transfer(100 << 10) // the loss ends slow start
		before := p.sender.Info()
		for p.world.Elapsed() < 60*24*time.Hour { // the timestamp clock wraps in 50 days
			p.transfer(3000)
			p.world.RunFor(time.Hour)
		}
		p.world.RunFor(30 * 24 * time.Hour) // and TS.Recent goes stale in 24
		after := p.sender.Info()
		between(t, "cwnd", after.Cwnd, after.MSS, 2*max(before.Cwnd, 100<<10))
		between(t, "a burst afterwards", p.transfer(1<<20), 0, 2*time.Second)
		equal(t, "retransmissions", p.sender.Info().Stats.Recovery.Retransmits.Total(), 1)
	})
}

func TestStreamOutlastsItsSequenceNumbers(t *testing.T) {
	if testing.Short() || raceEnabled {
		t.Skip("moves more than 4 GiB")
	}
	const size = 1<<32 + 64<<20
	p := newPair(t, v4, pairConfig{stack: stack.Config{MTU: 65535, TCP: tcp.Config{MaxReceiveBuffer: 1 << 20}}, path: netem.Path{Delay: ms}}).connect()
	p.transfer(size - 32<<20)
	between(t, "cwnd", p.sender.Info().Cwnd, 1, 8<<20)
	p.setPath(netem.Path{Delay: ms, Loss: 0.05})
	p.transfer(32 << 20)
	positive(t, "losses past the wrap", p.forward().Lost)
	equal(t, "bytes sent", p.sender.Info().Stats.BytesSent, size)
}

func TestCloseDeliversDespiteALostTail(t *testing.T) {
	const size = 5000
	for name, lose := range map[string]func(packet) bool{
		"last data": func(k packet) bool { return len(k.tcp.Payload) > 0 && len(k.tcp.Payload) < 1400 },
		"FIN":       func(k packet) bool { return k.tcp.FIN },
		"all":       func(k packet) bool { return k.tcp.FIN || len(k.tcp.Payload) > 0 },
	} {
		t.Run(name, func(t *testing.T) {
			eachFamily(t, func(t *testing.T, r route) {
				p := newPair(t, r, pairConfig{path: netem.Path{Delay: 10 * ms, Script: func(sent netem.Packet) netem.Action {
					k, _ := decode(sent.Data)
					return netem.Action{Drop: lose(k) && sent.Time < 500*ms}
				}}}).connect()
				p.run(func() error {
					defer p.sender.Close()
					return writePattern(p.sender, 0, size)
				}, func() error {
					got, err := io.ReadAll(p.receiver)
					if string(got) != string(pattern(0, size)) {
						t.Errorf("got %d bytes, want the %d sent", len(got), size)
					}
					return err
				})
				positive(t, "packets dropped", p.forward().ScriptDrops)
			})
		})
	}
}

func TestDirtyBuffersLeakNothing(t *testing.T) {
	const stain = "\xff\xff\xff\xff"
	eachHost(t, func(t *testing.T, h *host) {
		udp, old := h.listenUDP(), h.accepted(usual)
		dirt := make([]byte, 60000)
		for i := range dirt {
			dirt[i] = 0xff
		}
		stained := 0
		for _, size := range []int{1000, 9000, len(dirt)} { // each class of buffer
			_, err := udp.(*stack.UDPConn).WriteToUDPAddrPort(dirt[:size], netip.AddrPortFrom(h.src, 9))
			must(t, err)
			stained += len(h.sent())
		}
		_, err := old.conn.Write(dirt)
		must(t, err)
		old.send(seg{flags: "R"})
		between(t, "stained packets", stained+len(h.sent()), 50, 100)

		p := h.accepted(usual)
		p.write(0, 1001)
		p.data(100, 1)
		h.inject(h.ip(protoUDP, h.udp(9, 9, []byte{1})), h.icmpPacket(pick[uint8](h.route, 8, 128), 0, 0, []byte{1}))
		h.newPeer().send(seg{flags: "A", seq: 1000})
		out := h.sent() // the host has checked every field of their headers
		equal(t, "packets", len(out), 6)
		for _, k := range out {
			for i := range len(k.raw) - len(stain) {
				if string(k.raw[i:i+len(stain)]) == stain {
					t.Fatalf("old bytes in %x", k.raw)
				}
			}
		}
	})
}
