package peers

import (
	"errors"
	"io"
	"net"
	"net/netip"
	"os"
	"slices"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"github.com/utcp-stack/utcp/internal/sandbox"
	"github.com/utcp-stack/utcp/internal/sandbox/sandboxtest"
	"github.com/utcp-stack/utcp/internal/tool/virtualtime"
	"github.com/utcp-stack/utcp/stack"
)

var peerAddr, hostAddr = netip.MustParseAddr("192.0.2.1"), netip.MustParseAddr("192.0.2.2")

// patience bounds a wait for something that must happen.
const patience = 10 * time.Second

var errNothing = errors.New("nothing to read")

// A host is what a script is played against. Both kinds answer a packet or a call before it returns,
// so a script need not wait to learn that there is no answer.
type host interface {
	inject(packet []byte)
	// sent returns the packets since the last call, and waits that long for there to be any.
	sent(wait time.Duration) [][]byte
	now() time.Duration

	listen(address string) (net.Listener, error)
	dial(address string) (net.Conn, error)
	// start begins a call that may block, and returns a function that waits for its end.
	start(call func()) (await func())
	// read is Read that does not wait.
	read(c net.Conn, p []byte) (int, error)
}

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// A stackHost is a stack in virtual time.
type stackHost struct {
	*stack.Stack
	t     *testing.T
	world *virtualtime.World
	dev   *virtualtime.Device
	out   [][]byte
}

func newStackHost(t *testing.T, mtu int) host {
	h := &stackHost{t: t, world: virtualtime.New(1)}
	h.dev = h.world.NewDevice(mtu)
	h.dev.OnWrite(func(packet []byte) { h.out = append(h.out, slices.Clone(packet)) })
	var err error
	h.Stack, err = stack.New(h.dev, stack.Config{Addrs: []netip.Addr{hostAddr}})
	must(t, err)
	t.Cleanup(func() {
		must(t, h.Close())
		h.world.Close()
	})
	return h
}

func (h *stackHost) inject(packet []byte) {
	h.dev.Inject(packet)
	h.world.Settle()
}

func (h *stackHost) sent(wait time.Duration) (out [][]byte) {
	h.world.Settle()
	for end := h.now() + wait; len(h.out) == 0 && h.now() < end; {
		h.world.RunFor(ms)
	}
	out, h.out = h.out, nil
	return out
}

func (h *stackHost) now() time.Duration                          { return h.world.Elapsed() }
func (h *stackHost) listen(address string) (net.Listener, error) { return h.Listen("tcp4", address) }
func (h *stackHost) dial(address string) (net.Conn, error)       { return h.Dial("tcp4", address) }

func (h *stackHost) start(call func()) func() {
	h.world.Go(call)
	h.world.Settle()
	return func() {
		if !h.world.Run(patience) {
			h.t.Fatal("a call did not return")
		}
	}
}

func (h *stackHost) read(c net.Conn, p []byte) (n int, err error) {
	must(h.t, c.SetReadDeadline(h.world.Now().Add(1)))
	h.start(func() { n, err = c.Read(p) })()
	if errors.Is(err, os.ErrDeadlineExceeded) {
		err = errNothing
	}
	return n, err
}

// A kernelHost is a namespace whose only link is a TUN.
type kernelHost struct {
	t     *testing.T
	ns    *sandbox.Namespace
	fd    int
	began time.Time
}

func newKernelHost(t *testing.T, mtu int) host {
	const link = "tun0"
	h := &kernelHost{t: t, ns: sandboxtest.New(t), began: time.Now()}
	must(t, h.ns.Do(func() (err error) {
		if h.fd, err = unix.Open("/dev/net/tun", unix.O_RDWR|unix.O_NONBLOCK|unix.O_CLOEXEC, 0); err != nil {
			return err
		}
		t.Cleanup(func() { unix.Close(h.fd) })
		request, err := unix.NewIfreq(link)
		if err != nil {
			return err
		}
		request.SetUint16(unix.IFF_TUN | unix.IFF_NO_PI)
		return unix.IoctlIfreq(h.fd, unix.TUNSETIFF, request)
	}))
	must(t, h.ns.SetMTU(link, mtu))
	must(t, h.ns.SetUp(link))
	must(t, h.ns.AddAddr(link, netip.PrefixFrom(hostAddr, 24)))
	// The machine's own controller might pace, and a script's writes must not block.
	must(t, h.ns.Sysctl("net.ipv4.tcp_congestion_control", "reno"))
	must(t, h.ns.Sysctl("net.ipv4.tcp_wmem", "4096 1048576 4194304"))
	return h
}

func (h *kernelHost) inject(packet []byte) {
	_, err := unix.Write(h.fd, packet)
	must(h.t, err)
}

func (h *kernelHost) sent(wait time.Duration) (out [][]byte) {
	b := make([]byte, 1<<16)
	for end := h.now() + wait; ; {
		n, err := unix.Read(h.fd, b)
		left := end - h.now()
		switch {
		case err == nil && b[0]>>4 == 4:
			out = append(out, slices.Clone(b[:n]))
		case err == nil: // IPv6 looks for routers
		case !errors.Is(err, unix.EAGAIN):
			h.t.Fatal(err)
		case len(out) > 0 || left <= 0:
			return out
		default:
			_, _ = unix.Poll([]unix.PollFd{{Fd: int32(h.fd), Events: unix.POLLIN}}, int(left/ms)+1)
		}
	}
}

func (h *kernelHost) now() time.Duration { return time.Since(h.began) }

func (h *kernelHost) listen(address string) (l net.Listener, err error) {
	var lc net.ListenConfig
	lc.SetMultipathTCP(false)
	must(h.t, h.ns.Do(func() error { l, err = lc.Listen(h.t.Context(), "tcp4", address); return nil }))
	return l, err
}

func (h *kernelHost) dial(address string) (net.Conn, error) {
	return h.ns.DialContext(h.t.Context(), "tcp4", address)
}

func (h *kernelHost) start(call func()) func() {
	done := make(chan struct{})
	go func() {
		defer close(done)
		call()
	}()
	return func() {
		select {
		case <-done:
		case <-time.After(patience):
			h.t.Fatal("a call did not return")
		}
	}
}

func (h *kernelHost) read(c net.Conn, p []byte) (n int, err error) {
	raw, err := c.(*net.TCPConn).SyscallConn()
	must(h.t, err)
	must(h.t, raw.Control(func(fd uintptr) { n, err = unix.Read(int(fd), p) }))
	switch {
	case errors.Is(err, unix.EAGAIN):
		err = errNothing
	case err == nil && n == 0:
		err = io.EOF
	}
	return max(n, 0), err
}
