package stack_test

import (
	"errors"
	"fmt"
	"io"
	"net"
	"os"
	"sync"
	"sync/atomic"
	"syscall"
	"testing"
	"testing/synctest"
	"time"

	"go.uber.org/goleak"

	"github.com/utcp-stack/utcp/stack"
	"github.com/utcp-stack/utcp/tun"
)

// apiFailing is a device whose Read gives an error for as long as it has one.
type apiFailing struct {
	tun.Device
	err      atomic.Pointer[error]
	failures atomic.Int32
}

func (d *apiFailing) Read(bufs [][]byte, sizes []int, offset int) (int, error) {
	if err := d.err.Load(); err != nil {
		d.failures.Add(1)
		return 0, *err
	}
	return d.Device.Read(bufs, sizes, offset)
}

func apiStart(t *testing.T, dev tun.Device, addr string) *stack.Stack {
	s := apiGet(stack.New(dev, stack.Config{Addrs: apiAddrs(addr)}))(t)
	t.Cleanup(func() { s.Close() })
	return s
}

func TestAPIReadErrorsEndTheStackOnlyIfTheDeviceHasGone(t *testing.T) {
	for name, c := range map[string]struct {
		err   error
		lasts time.Duration
		fatal bool
	}{
		"a long shortage":         {os.NewSyscallError("read", syscall.ENOBUFS), time.Minute, false},
		"reads of nothing":        {nil, time.Minute, false},
		"a brief unknown error":   {errors.New("bad packet"), 100 * time.Millisecond, false},
		"a lasting unknown error": {errors.New("unplugged"), 5 * time.Second, true},
		"the end":                 {io.EOF, time.Millisecond, true},
	} {
		synctest.Test(t, func(t *testing.T) {
			a, b := tun.Pipe(0)
			dev := &apiFailing{Device: a}
			client, server := apiConnect(t, apiStart(t, dev, "192.0.2.1"), apiStart(t, b, "192.0.2.2"), apiServer4)
			synctest.Wait()
			dev.err.Store(&c.err)
			apiTransfer(t, server, client, 1) // which ends the Read that had begun
			time.Sleep(c.lasts)
			dev.err.Store(nil)
			if n := int(dev.failures.Load()); n == 0 || n > 10+int(20*c.lasts/time.Second) {
				t.Errorf("%s: %d reads failed", name, n)
			}
			if _, err := client.Write(nil); errors.Is(err, syscall.ENETDOWN) != c.fatal {
				t.Errorf("%s: afterwards, %v", name, err)
			} else if !c.fatal {
				apiTransfer(t, server, client, 10_000)
			}
		})
	}
}

// apiCarry moves packets from one direct device to another, that many at a time.
func apiCarry(from, to tun.Device, batch int) {
	const offset = 7
	bufs, sizes, packets := make([][]byte, batch), make([]int, batch), make([][]byte, batch)
	for i := range bufs {
		bufs[i] = make([]byte, offset+1500)
	}
	for {
		n, err := from.Read(bufs, sizes, offset)
		if err != nil {
			return
		}
		for i := range n {
			packets[i] = bufs[i][:offset+sizes[i]]
		}
		_, _ = to.Write(packets[:n], offset) // it fails only at the end
	}
}

func apiDirect(t *testing.T, addr string) (*stack.Stack, tun.Device) {
	s, dev, err := stack.NewDirect(stack.Config{Addrs: apiAddrs(addr)})
	apiMust(t, err)
	t.Cleanup(func() { dev.Close() })
	return s, dev
}

func TestAPIDirectCarriesStreamsBothWaysAndLosesNothing(t *testing.T) {
	for _, batch := range []int{1, 3, 128} {
		synctest.Test(t, func(t *testing.T) {
			a, aDev := apiDirect(t, "192.0.2.1")
			b, bDev := apiDirect(t, "192.0.2.2")
			go apiCarry(aDev, bDev, batch)
			go apiCarry(bDev, aDev, batch)
			var all sync.WaitGroup
			for i := range 3 {
				client, server := apiConnect(t, a, b, fmt.Sprint("192.0.2.2:", 80+i))
				all.Go(func() { apiTransfer(t, client, server, 1<<20) })
				all.Go(func() { apiTransfer(t, server, client, 1<<20) })
			}
			in, out := apiGet(b.ListenPacket("udp", ":9"))(t), apiGet(a.Dial("udp", "192.0.2.2:9"))(t)
			for range 500 {
				apiGet(out.Write([]byte("x")))(t)
			}
			for range 500 {
				apiWantDatagram(t, in, "x", out.LocalAddr().String())
			}
			all.Wait()
			if st := a.Stats(); st.TCP.Recovery.Retransmits.Total() != 0 || len(st.Drops) != 0 {
				t.Errorf("batches of %d: %+v", batch, st)
			}
		})
	}
}

func TestAPIDirectRunsOnTheCallersGoroutine(t *testing.T) {
	defer goleak.VerifyNone(t, goleak.IgnoreCurrent()) // while both stacks are open
	a, aDev := apiDirect(t, "192.0.2.1")
	b, bDev := apiDirect(t, "192.0.2.2")
	in, out := apiGet(b.ListenPacket("udp", ":9"))(t), apiGet(a.Dial("udp", "192.0.2.2:9"))(t)
	bufs, sizes := [][]byte{make([]byte, 1500)}, []int{0}
	apiGet(out.Write([]byte("by hand")))(t)
	apiGet(aDev.Read(bufs, sizes, 0))(t)
	apiGet(bDev.Write([][]byte{bufs[0][:sizes[0]], {}, {0x45}}, 0))(t)
	if st := b.Stats(); st.Memory == 0 || st.Drops["malformed"] != 2 {
		t.Errorf("when Write returned: %+v", st)
	}
	apiWantDatagram(t, in, "by hand", out.LocalAddr().String())
}

func TestAPIClosingEitherOfADirectPairClosesBoth(t *testing.T) {
	for _, byDevice := range []bool{false, true} {
		synctest.Test(t, func(t *testing.T) {
			s, dev := apiDirect(t, "192.0.2.1")
			l := apiGet(s.Listen("tcp", ":80"))(t)
			ended := make(chan error, 3)
			for range 2 {
				go func() { _, err := dev.Read([][]byte{make([]byte, 1500)}, []int{0}, 0); ended <- err }()
			}
			synctest.Wait()
			apiMust(t, map[bool]io.Closer{false: s, true: dev}[byDevice].Close())
			_, writeErr := dev.Write([][]byte{{0}}, 0)
			_, acceptErr := l.Accept()
			if first, second := <-ended, <-ended; !errors.Is(first, os.ErrClosed) || !errors.Is(second, os.ErrClosed) || !errors.Is(writeErr, os.ErrClosed) || !errors.Is(acceptErr, net.ErrClosed) {
				t.Errorf("Write gave %v, and Accept %v", writeErr, acceptErr)
			}
		})
	}
}

func TestAPIDataThatCameIsReadAfterTheDeviceHasGone(t *testing.T) {
	for finished, want := range map[bool]error{true: nil, false: syscall.ENETDOWN} {
		synctest.Test(t, func(t *testing.T) {
			a, b := tun.Pipe(0)
			client, server := apiConnect(t, apiStart(t, a, "192.0.2.1"), apiStart(t, b, "192.0.2.2"), apiServer4)
			if apiGet(client.Write(make([]byte, 30_000)))(t); finished {
				apiMust(t, client.CloseWrite())
			}
			time.Sleep(time.Second)
			apiMust(t, b.Close())
			synctest.Wait()
			if got, err := io.ReadAll(server); len(got) != 30_000 || !errors.Is(err, want) {
				t.Errorf("read %d bytes and then %v, want %v", len(got), err, want)
			}
			if _, err := server.Write([]byte{1}); !errors.Is(err, syscall.ENETDOWN) {
				t.Errorf("Write gave %v", err)
			}
		})
	}
}

func TestAPIFlowThatExpiresEndsAWriteThatWaitsForTheDevice(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		result := make(chan error, 1)
		_, serverDev, err := stack.NewDirect(stack.Config{InterceptUDP: func(c *stack.UDPConn) {
			var err error
			for err == nil { // no one reads the device
				_, err = c.Write(nil)
			}
			result <- err
		}})
		apiMust(t, err)
		defer serverDev.Close()
		client, clientDev := apiDirect(t, "192.0.2.1")
		go apiCarry(clientDev, serverDev, 1)
		apiGet(apiGet(client.Dial("udp", apiElsewhere[0]))(t).Write(nil))(t)
		select {
		case err = <-result:
		case <-time.After(time.Hour):
		}
		if !errors.Is(err, syscall.ETIMEDOUT) {
			t.Errorf("Write ended with %v", err)
		}
	})
}

// apiRare is a device whose Read, which is idle, fails once a minute.
type apiRare struct {
	tun.Device
	left atomic.Int32
}

func (d *apiRare) Read(bufs [][]byte, sizes []int, offset int) (int, error) {
	if d.left.Add(-1) >= 0 {
		time.Sleep(time.Minute)
		return 0, errors.New("bad packet")
	}
	return d.Device.Read(bufs, sizes, offset)
}

func TestAPIRareReadErrorsNeverAddUp(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		a, b := tun.Pipe(0)
		dev := &apiRare{Device: a}
		dev.left.Store(50)
		s := apiStart(t, dev, "192.0.2.1")
		if time.Sleep(time.Hour); s.Stats().Drops["device-error"] != 50 {
			t.Errorf("drops: %v", s.Stats().Drops)
		}
		apiConnect(t, s, apiStart(t, b, "192.0.2.2"), apiServer4)
	})
}

// apiOversized is a device that says at once, so many times, that its packet does not fit.
type apiOversized apiRare

func (d *apiOversized) Read(bufs [][]byte, sizes []int, offset int) (int, error) {
	if d.left.Add(-1) >= 0 {
		return 0, io.ErrShortBuffer
	}
	return d.Device.Read(bufs, sizes, offset)
}

func TestAPIPacketsThatNeverFitDoNotMakeTheReaderSpin(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		a, b := tun.Pipe(0)
		dev := &apiOversized{Device: a}
		dev.left.Store(100_000)
		s := apiStart(t, dev, "192.0.2.1")
		if time.Sleep(100 * time.Millisecond); dev.left.Load() < 50_000 || s.Stats().Drops["device-error"] == 0 {
			t.Errorf("drops after 100 ms: %v", s.Stats().Drops)
		}
		apiConnect(t, s, apiStart(t, b, "192.0.2.2"), apiServer4)
	})
}

func TestAPIFragmentThatArrivesAsTheStackClosesIsNotKept(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		closed := make(chan struct{})
		s, dev, err := stack.NewDirect(stack.Config{Addrs: apiAddrs("192.0.2.2"), OnPacket: func(stack.Packet) { <-closed }})
		apiMust(t, err)
		client, clientDev := apiDirect(t, "192.0.2.1")
		go apiCarry(clientDev, dev, 1)
		apiGet(apiGet(client.Dial("udp", apiServer4))(t).Write(make([]byte, 2000)))(t)
		synctest.Wait()
		apiMust(t, s.Close())
		close(closed)
		if synctest.Wait(); s.Stats().Memory != 0 {
			t.Errorf("%d bytes are held", s.Stats().Memory)
		}
	})
}
