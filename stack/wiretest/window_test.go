package wiretest

import (
	"errors"
	"fmt"
	"io"
	"testing"
	"time"

	"github.com/utcp-stack/utcp/internal/tool/virtualtime"
	"github.com/utcp-stack/utcp/stack"
	"github.com/utcp-stack/utcp/tcp"
	"github.com/utcp-stack/utcp/tcp/recovery"
	"github.com/utcp-stack/utcp/tun"
	"github.com/utcp-stack/utcp/tun/netem"
)

// The peer acknowledges every second segment, as a small device does, and otherwise after a delay.
func TestTwoSegmentsFitInASmallWindow(t *testing.T) {
	for window, inSYN := range map[uint16]uint16{600: 600, 1460: 1460, 2048: 2048, 2919: 2919, 2920: 2920, 2816: 2920, 2400: 3000} {
		t.Run(fmt.Sprint(window), func(t *testing.T) {
			const size = 50_000
			p := newHost(t, v4, stack.Config{}).newPeer()
			p.window = inSYN
			p.syn(mssOption(1460))
			p.window = window
			p.ack(0)
			p.accept().write(0, size)
			for at := 0; at < size; p.ack(at) {
				flight := p.sent()
				for _, k := range flight {
					at += len(k.tcp.Payload)
				}
				if len(flight) < 2 && at < size {
					t.Fatalf("%d segments are in flight at %d", len(flight), at)
				}
				p.wait(ms)
			}
		})
	}
}

func TestWindowOfAFewSegmentsIsFilledWithOneShortOne(t *testing.T) {
	for _, window := range []uint16{3712, 5000, 8000} {
		p := newHost(t, v4, stack.Config{}).newPeer()
		p.window = window
		p.syn(mssOption(1460))
		p.ack(0)
		p.accept().write(0, 200_000)
		var flight []int // the sizes of the segments
		for acked := 0; acked < 100_000; p.ack(acked) {
			for _, k := range p.sent() {
				flight = append(flight, len(k.tcp.Payload))
			}
			equal(t, "segments in flight", len(flight), int(window)/1460+1)
			acked, flight = acked+flight[0], flight[1:]
		}
	}
}

// withMTU gives both ends of a pair that MTU.
func withMTU(mtu int) func(*virtualtime.Device, *virtualtime.World) tun.Device {
	return func(d *virtualtime.Device, _ *virtualtime.World) tun.Device { return resized{d, mtu} }
}

type resized struct {
	*virtualtime.Device
	mtu int
}

func (d resized) MTU() (int, error) { return d.mtu, nil }

// No timer is shorter than 40 ms, so a bound below that for all the requests shows that none ran.
func TestLargeSegmentsAndSmallWindowsWaitForNoTimer(t *testing.T) {
	for _, mtu := range []int{1500, 9000, 33000, 48000, 65520, 65535} {
		for name, c := range map[string]struct {
			tcp        tcp.Config
			readBuffer int
		}{
			"no scaling":                {tcp: tcp.Config{NoWindowScale: true}},
			"a tiny read buffer":        {readBuffer: 1},
			"both":                      {tcp.Config{NoWindowScale: true}, 1},
			"a small limit on the size": {tcp: tcp.Config{MaxReceiveBuffer: 4096}},
		} {
			t.Run(fmt.Sprint(mtu, " ", name), func(t *testing.T) {
				p := newPair(t, v4, pairConfig{stack: stack.Config{TCP: c.tcp}, path: netem.Path{Delay: 10 * time.Microsecond}, wrap: withMTU(mtu)}).connect()
				if c.readBuffer != 0 {
					must(t, p.receiver.SetReadBuffer(c.readBuffer))
				}
				var took time.Duration
				for _, size := range []int64{20_000, 100, 45_000, 70_000, 300_000} {
					for range 4 {
						took += p.transfer(size)
					}
				}
				between(t, "time taken", took, 0, 39*ms)
			})
		}
	}
}

// This sender keeps whole segments whatever the window, and sends less only by RFC 9293's rule.
func TestAnUnscaledWindowReopensForASenderOfLargeSegments(t *testing.T) {
	for _, mtu := range []int{9000, 48000, 65520} {
		t.Run(fmt.Sprint(mtu), func(t *testing.T) {
			p, mss := newHostWithMTU(t, v4, stack.Config{}, mtu).newPeer(), mtu-40
			edge := int(p.syn(mssOption(mss)).tcp.Window)
			p.ack(0)
			const piece, size = 20_000, 600_000
			read := p.accept().read(0, size)
			for at := 0; at < size; {
				left := piece - at%piece
				n := min(left, mss, edge-at)
				if n != left && n != mss && n < 65535/2 {
					t.Fatalf("the sender has to wait at %d, with a window of %d", at, edge-at)
				}
				p.data(at, n)
				at += n
				for _, k := range p.sent() {
					edge = p.ackOf(k) + int(k.tcp.Window)
				}
			}
			must(t, *read)
		})
	}
}

// stream runs a bulk transfer for that long with a reader that keeps up, and returns what arrived.
func (p *pair) stream(d time.Duration) (size int64) {
	end := p.world.Now().Add(d)
	must(p.t, errors.Join(p.sender.SetWriteDeadline(end), p.receiver.SetReadDeadline(end)))
	p.run(func() error { _ = writePattern(p.sender, 0, 1<<40); return nil },
		func() error { size, _ = io.Copy(io.Discard, p.receiver); return nil })
	return size
}

func TestReceiveWindowFollowsThePath(t *testing.T) {
	const rate = 40e6
	long := netem.Path{Delay: 100 * ms, Rate: rate, Queue: 8 << 20}
	short := long
	short.Delay = ms
	for name, begin := range map[string]func(*pair){
		"from the start": func(p *pair) { p.connect() },
		"after a lost SYN-ACK": func(p *pair) {
			must(p.t, p.link.Set(long, netem.Path{Loss: 1}))
			p.world.AfterFunc(500*ms, func() { p.setPath(long) })
			between(p.t, "the handshake", p.connect().world.Elapsed(), time.Second, 2*time.Second)
		},
		"that lengthens after the handshake": func(p *pair) {
			p.setPath(short)
			p.connect()
		},
		"that lengthens in mid-transfer": func(p *pair) {
			p.setPath(short)
			p.connect().stream(500 * ms)
		},
	} {
		for _, noTimestamps := range []bool{false, true} {
			t.Run(fmt.Sprint(name, ", no timestamps ", noTimestamps), func(t *testing.T) {
				// The sender's own window and timeout must not be what holds it back.
				cfg := tcp.Config{NoTimestamps: noTimestamps, InitialWindow: 2000, Recovery: recovery.Config{MinRTO: time.Second}}
				p := newPair(t, v4, pairConfig{stack: stack.Config{TCP: cfg}, path: long})
				begin(p)
				p.setPath(long)
				p.stream(4 * time.Second)
				between(t, "share of the path", share(p.stream(time.Second), time.Second, rate), 0.9, 1)
			})
		}
	}
}

func TestASlowReaderKeepsASmallBuffer(t *testing.T) {
	for _, noTimestamps := range []bool{false, true} {
		for _, size := range []int64{2 << 10, 64 << 10} { // of a read
			t.Run(fmt.Sprint(size, ", no timestamps ", noTimestamps), func(t *testing.T) {
				const total, pace = 4 << 20, 5 * time.Microsecond // for each byte
				p := newPair(t, v4, pairConfig{stack: stack.Config{TCP: tcp.Config{NoTimestamps: noTimestamps}}, path: netem.Path{Delay: 10 * ms}}).connect()
				before := p.receiver.Info().ReceiveBuffer
				p.run(func() error { return writePattern(p.sender, 0, total) }, func() (err error) {
					for at := int64(0); at < total && err == nil; at += size {
						p.world.Sleep(time.Duration(size) * pace)
						err = readPattern(p.receiver, at, size)
					}
					return err
				})
				equal(t, "the buffer", p.receiver.Info().ReceiveBuffer, before)
			})
		}
	}
}
