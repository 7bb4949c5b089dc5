package netnstests

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"net"
	"os"
	"slices"
	"strings"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"github.com/google/gopacket"
	"github.com/google/gopacket/layers"

	"github.com/utcp-stack/utcp/stack"
	"github.com/utcp-stack/utcp/tun"
)

// These tests check that what makes the stack fast changes no result.

// A filter is written the usual way: it embeds a device, and overrides Write.
type filter struct {
	tun.Device
	blocked atomic.Int32
}

func (f *filter) Write(bufs [][]byte, _ int) (int, error) {
	f.blocked.Add(int32(len(bufs)))
	return len(bufs), nil
}

func TestFilterAroundADeviceIsNotBypassed(t *testing.T) {
	eachDevice(t, func(t *testing.T, d device) {
		f := new(filter)
		n := newNetwork(t, layout{device: device{"filter", func() (_ tun.Device, err error) {
			f.Device, err = d.open()
			return f, err
		}}})
		ours, _ := n.connectUDP(ipv4)
		_, err := ours.Write([]byte("out"))
		must(t, err)
		await(t, "the filter's Write", func() bool { return f.blocked.Load() > 0 })
		if got := n.counter(n.peer, "IpInReceives"); got != 0 {
			t.Errorf("the kernel got %d packets", got)
		}
	})
}

func TestChecksumInsideATunnelsDatagramIsFinished(t *testing.T) {
	eachDevice(t, func(t *testing.T, d device) {
		n := newNetwork(t, layout{device: d})
		tunnel, err := n.stack.ListenPacket("udp4", ":4789")
		must(t, err, tunnel.SetDeadline(time.Now().Add(patience)))
		for _, line := range []string{
			"link add vx type vxlan id 1 dstport 4789 remote " + ipv4.stack.String(), "addr add 10.9.0.1/24 dev vx",
			"link set vx up", "neigh add 10.9.0.2 lladdr 02:00:00:00:00:02 dev vx",
		} {
			n.run(n.peer, "ip", strings.Fields(line)...)
		}
		_, err = n.keep(n.peer.Dial("udp", "10.9.0.2:7")).Write(payload(101))
		must(t, err)
		for b := make([]byte, 2000); ; {
			size, _, err := tunnel.ReadFrom(b)
			must(t, err)
			inner := gopacket.NewPacket(b[:size], layers.LayerTypeVXLAN, gopacket.Default)
			udp, ok := inner.TransportLayer().(*layers.UDP)
			if !ok {
				continue
			}
			got := udp.Checksum
			must(t, udp.SetNetworkLayerForChecksum(inner.NetworkLayer()),
				gopacket.SerializeLayers(gopacket.NewSerializeBuffer(), gopacket.SerializeOptions{ComputeChecksums: true}, udp, gopacket.Payload(udp.Payload)))
			if got != cmp.Or(udp.Checksum, 0xffff) {
				t.Errorf("the inner checksum is %#x, want %#x", got, udp.Checksum)
			}
			return
		}
	})
}

// The callers' poller remembers the last connection that it served.
func TestRedialFromTheSamePortIsNotTakenForTheOldConnection(t *testing.T) {
	n := newNetwork(t, layout{})
	l := n.listen(n.peer, ipv4.gateway)
	go func() {
		for c, err := l.Accept(); err == nil; c, err = l.Accept() {
			go func() { defer c.Close(); echo(c) }()
		}
	}()
	d := stack.Dialer{Stack: n.stack, LocalAddr: &net.TCPAddr{Port: 4000}}
	for range 30 {
		c := n.keep(d.Dial("tcp", l.Addr().String())).(*stack.TCPConn)
		if sent := c.Info().Stats.SegmentsSent; n.stack.Stats().Drops["no-listener"] > 0 && sent > 2 {
			t.Fatalf("the handshake took %d segments; drops: %v", sent, n.stack.Stats().Drops)
		}
		must(t, pingPong(c, 300), c.SetLinger(0), c.Close())
	}
}

func TestWritesFromTheCallersBufferKeepToTheBudget(t *testing.T) {
	const limit, conns, page = 2 << 20, 200, 4 << 10
	n := newNetwork(t, layout{stack: stack.Config{MemoryLimit: limit}})
	must(t, n.peer.Sysctl("net.ipv4.tcp_rmem", "4096 8192 8192"))
	var writers []func() error
	for range conns {
		c, _ := n.connect(ipv4, client)
		writers = append(writers, func() error {
			for written := 0; written == 0; { // until the deadline finds it under way
				err := c.SetDeadline(time.Now().Add(200 * time.Millisecond))
				if err == nil {
					written, err = c.Write(payload(1 << 20))
				}
				if !errors.Is(err, os.ErrDeadlineExceeded) {
					return fmt.Errorf("the Write did not stall: %w", err)
				}
			}
			return nil
		})
	}
	must(t, together(writers...))
	if held := n.stack.Stats().Memory; held < limit/4 || held > limit+conns*page {
		t.Errorf("%d bytes are held", held)
	}
}

func TestCopyFromAKernelSocketHoldsNoBufferWhileIdleAndKeepsItsErrors(t *testing.T) {
	n := newNetwork(t, layout{})
	for want, end := range map[error]func(source, from *net.TCPConn) error{
		nil:                    func(source, _ *net.TCPConn) error { return source.Close() },
		syscall.ECONNRESET:     func(source, _ *net.TCPConn) error { return errors.Join(source.SetLinger(0), source.Close()) },
		os.ErrDeadlineExceeded: func(_, from *net.TCPConn) error { return from.SetDeadline(time.Now()) },
		net.ErrClosed:          func(_, from *net.TCPConn) error { return from.Close() },
	} {
		l := n.listen(n.peer, ipv4.gateway)
		source, from := n.keep(n.peer.Dial("tcp", l.Addr().String())), n.keep(l.Accept())
		to, sink := n.connect(ipv4, client)
		result := make(chan error)
		go func() { _, err := io.Copy(to, from); result <- err }()
		must(t, deliver(source, sink, 4<<20))
		await(t, "the buffer to be given back", func() bool { return n.stack.Stats().Memory == 0 })
		must(t, end(source.(*net.TCPConn), from.(*net.TCPConn)))
		if err := <-result; !errors.Is(err, want) {
			t.Errorf("got %v, want %v", err, want)
		}
	}
}

func TestTrainOfSmallWritesSharesSegmentsAndItsEndArrivesUnasked(t *testing.T) {
	const size, writes = 100, 20_000
	n := newNetwork(t, layout{topology: routed})
	ours, theirs := n.connect(ipv4, client)
	await(t, "a train whose writes share segments", func() bool {
		data, before := payload(size*writes), ours.Info().Stats.SegmentsSent
		must(t, together(func() error { return expect(theirs, data) }, func() error {
			for piece := range slices.Chunk(data, size) {
				if _, err := ours.Write(piece); err != nil {
					return err
				}
			}
			return nil
		}))
		return ours.Info().Stats.SegmentsSent-before < writes/4
	})
	time.Sleep(20 * time.Millisecond) // which ends the train
	await(t, "the last ACK", func() bool { return ours.Info().Unacked == 0 })
	if _, err := ours.Write(payload(size)); err != nil || ours.Info().Unsent != 0 {
		t.Errorf("a lone write waited: %v", err)
	}
}
