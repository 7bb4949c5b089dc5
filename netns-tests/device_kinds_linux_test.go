package netnstests

import (
	"errors"
	"net"
	"net/netip"
	"sync/atomic"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"github.com/utcp-stack/utcp/stack"
	"github.com/utcp-stack/utcp/tun"
)

// counting wraps a device as a filter would.
type counting struct {
	fileless
	read, written *atomic.Int64
}

func (c counting) Read(bufs [][]byte, sizes []int, offset int) (int, error) {
	n, err := c.Device.Read(bufs, sizes, offset)
	for _, size := range sizes[:n] {
		c.read.Add(int64(size))
	}
	return n, err
}

func (c counting) Write(bufs [][]byte, offset int) (int, error) {
	for _, b := range bufs {
		c.written.Add(int64(len(b) - offset))
	}
	return c.Device.Write(bufs, offset)
}

func TestWrappedDeviceWithQueuesLosesNothing(t *testing.T) {
	eachFamily(t, func(t *testing.T, f family) {
		const flows, size = 32, 100 << 10
		var read, written atomic.Int64
		n := newNetwork(t, layout{device: device{"wrapped", func() (tun.Device, error) {
			dev, err := multiQueue.open()
			return counting{fileless{dev}, &read, &written}, err
		}}})
		var exchanges []func() error
		for i := range flows {
			ours, theirs := n.connect(f, roles[i%2])
			exchanges = append(exchanges, func() error { return exchange(ours, theirs, size) })

			// Nothing sends a datagram again, so one that went to a queue with no reader would be missed.
			here, there := n.connectUDP(f)
			_, errWrite := there.Write([]byte("once"))
			_, errRead := here.Read(make([]byte, 4))
			must(t, errWrite, errRead, here.Close(), there.Close())
		}
		must(t, together(exchanges...))
		if drops := n.stack.Stats().Drops; min(read.Load(), written.Load()) < flows*size || drops["device-error"]+drops["device-full"] > 0 {
			t.Errorf("the wrapper read %d bytes and wrote %d; the drops are %v", read.Load(), written.Load(), drops)
		}
	})
}

func TestStacksJoinedByAnyCarrier(t *testing.T) {
	t.Parallel()
	pair := func(socketType int) func() (a, b tun.Device, err error) {
		return func() (tun.Device, tun.Device, error) {
			fds, err := unix.Socketpair(unix.AF_UNIX, socketType|unix.SOCK_CLOEXEC, 0)
			if err != nil {
				return nil, nil, err
			}
			a, errA := tun.FromFD(fds[0], 0)
			b, errB := tun.FromFD(fds[1], 0)
			return a, b, errors.Join(errA, errB, unix.SetsockoptInt(fds[0], unix.SOL_SOCKET, unix.SO_SNDBUF, 1)) // always full
		}
	}
	for name, c := range map[string]struct {
		open    func() (a, b tun.Device, err error)
		hangsUp bool
	}{
		"datagram":  {pair(unix.SOCK_DGRAM), false},
		"seqpacket": {pair(unix.SOCK_SEQPACKET), true},
		"net.Pipe": {func() (tun.Device, tun.Device, error) {
			left, right := net.Pipe()
			a, errA := tun.FromReadWriter(left, 0)
			b, errB := tun.FromReadWriter(right, 0)
			return a, b, errors.Join(errA, errB)
		}, true},
	} {
		parallel(t, name, func(t *testing.T) {
			devA, devB, err := c.open()
			must(t, err)
			a, errA := stack.New(devA, stack.Config{Addrs: []netip.Addr{ipv4.stack}})
			b, errB := stack.New(devB, stack.Config{Addrs: []netip.Addr{ipv4.gateway}})
			must(t, errA, errB)
			defer a.Close()
			defer b.Close()
			l, err := b.Listen("tcp", ":80")
			must(t, err, l.(*stack.TCPListener).SetDeadline(time.Now().Add(patience)))
			ours, errDial := a.Dial("tcp", ipv4.gateway.String()+":80")
			theirs, errAccept := l.Accept()
			must(t, errDial, errAccept)
			must(t, ours.SetDeadline(time.Now().Add(patience)), theirs.SetDeadline(time.Now().Add(patience)))
			must(t, exchange(ours.(stream), theirs.(stream), 2<<20))
			for _, s := range []*stack.Stack{a, b} {
				if drops := s.Stats().Drops; drops["device-error"] > 0 {
					t.Errorf("the drops are %v", drops)
				}
			}
			if must(t, a.Close()); c.hangsUp {
				if _, err := l.Accept(); !errors.Is(err, unix.ENETDOWN) && !errors.Is(err, net.ErrClosed) {
					t.Errorf("with the carrier gone, Accept gave %v", err)
				}
			}
		})
	}
}
