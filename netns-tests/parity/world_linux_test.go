package parity

import (
	"cmp"
	"context"
	"io"
	"net"
	"net/netip"
	"testing"
	"time"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"

	"github.com/utcp-stack/utcp/internal/sandbox"
	"github.com/utcp-stack/utcp/internal/sandbox/sandboxtest"
	"github.com/utcp-stack/utcp/stack"
	"github.com/utcp-stack/utcp/tun"
)

const (
	link    = "eth0"
	silent4 = "10.9.9.9:80" // routed to the peer, which does not forward
)

var (
	peerAddrs    = prefixes("10.0.0.1/24", "fd00::1/64", "fe80::1/64")
	subjectAddrs = prefixes("10.0.0.2/24", "fd00::2/64", "fe80::2/64")
	past         = time.Unix(1, 0)
)

func prefixes(texts ...string) (list []netip.Prefix) {
	for _, text := range texts {
		list = append(list, netip.MustParsePrefix(text))
	}
	return list
}

// tcpConn, tcpListener and udpConn are the methods that both packages' types must have.
type tcpConn interface {
	net.Conn
	io.ReaderFrom
	io.WriterTo
	CloseRead() error
	CloseWrite() error
	SetLinger(int) error
	SetNoDelay(bool) error
	SetKeepAlive(bool) error
	SetKeepAlivePeriod(time.Duration) error
	SetKeepAliveConfig(net.KeepAliveConfig) error
	SetReadBuffer(int) error
	SetWriteBuffer(int) error
	MultipathTCP() (bool, error)
}

type tcpListener interface {
	net.Listener
	SetDeadline(time.Time) error
}

type udpConn interface {
	net.Conn
	net.PacketConn
	ReadFromUDP([]byte) (int, *net.UDPAddr, error)
	ReadFromUDPAddrPort([]byte) (int, netip.AddrPort, error)
	ReadMsgUDP(b, oob []byte) (int, int, int, *net.UDPAddr, error)
	ReadMsgUDPAddrPort(b, oob []byte) (int, int, int, netip.AddrPort, error)
	WriteMsgUDP(b, oob []byte, to *net.UDPAddr) (int, int, error)
	WriteMsgUDPAddrPort(b, oob []byte, to netip.AddrPort) (int, int, error)
	WriteToUDP([]byte, *net.UDPAddr) (int, error)
	WriteToUDPAddrPort([]byte, netip.AddrPort) (int, error)
	SetReadBuffer(int) error
	SetWriteBuffer(int) error
}

// A world is the subject of a scenario, at .2, and its peer, a kernel at .1.
type world struct {
	t      *testing.T
	peer   *sandbox.Namespace
	record []string

	// The subject is one of these.
	kernel *sandbox.Namespace
	stack  *stack.Stack
}

func newWorld(t *testing.T, subject func(*world)) *world {
	w := &world{t: t, peer: sandboxtest.New(t)}
	w.must(w.peer.Sysctl("net.ipv4.ip_forward", "0"))
	subject(w)
	return w
}

func onKernel(w *world) {
	w.kernel = sandboxtest.New(w.t)
	w.must(sandbox.Veth(w.kernel, link, w.peer, link))
	w.must(w.peer.AddAddr(link, peerAddrs...))
	w.must(w.kernel.AddAddr(link, subjectAddrs...))
	w.must(w.kernel.AddRoute(link, netip.MustParsePrefix("0.0.0.0/0"), peerAddrs[0].Addr()))
}

func onStack(w *world) {
	var dev tun.Device
	w.must(w.peer.Do(func() (err error) {
		dev, err = tun.Open(tun.Config{Name: link, HostAddrs: peerAddrs})
		return err
	}))
	var cfg stack.Config
	for _, p := range subjectAddrs {
		cfg.Addrs = append(cfg.Addrs, p.Addr())
	}
	var err error
	w.stack, err = stack.New(dev, cfg)
	w.must(err)
	w.t.Cleanup(func() { w.stack.Close() })
}

func (w *world) must(err error) {
	w.t.Helper()
	if err != nil {
		w.t.Fatalf("on the stack: %t; after %d results: %v", w.stack != nil, len(w.record), err)
	}
}

// open calls the function for the world's subject, and closes what it returns when the test ends.
func open[T io.Closer](w *world, onKernel, onStack func() (T, error)) (c T, err error) {
	if w.stack != nil {
		c, err = onStack()
	} else {
		w.must(w.kernel.Do(func() error { c, err = onKernel(); return nil }))
	}
	if err == nil {
		w.t.Cleanup(func() { c.Close() })
	}
	return c, err
}

func (w *world) dialer(d net.Dialer) *stack.Dialer {
	return &stack.Dialer{
		Stack: w.stack, Timeout: d.Timeout, Deadline: d.Deadline, LocalAddr: d.LocalAddr, FallbackDelay: d.FallbackDelay,
		KeepAlive: d.KeepAlive, KeepAliveConfig: d.KeepAliveConfig, Resolver: d.Resolver,
	}
}

func (w *world) dialWith(ctx context.Context, d net.Dialer, network, address string) (net.Conn, error) {
	d.Timeout = cmp.Or(d.Timeout, patience)
	d.FallbackDelay = -1 // package net would race the families on goroutines outside the namespace
	return open(w,
		func() (net.Conn, error) { return d.DialContext(ctx, network, address) },
		func() (net.Conn, error) { return w.dialer(d).DialContext(ctx, network, address) })
}

func (w *world) dial(network, address string) (net.Conn, error) {
	return w.dialWith(w.t.Context(), net.Dialer{}, network, address)
}

func (w *world) listenWith(ctx context.Context, lc net.ListenConfig, network, address string) (net.Listener, error) {
	ours := stack.ListenConfig{Stack: w.stack, KeepAlive: lc.KeepAlive, KeepAliveConfig: lc.KeepAliveConfig}
	lc.SetMultipathTCP(false) // whether this kernel has MPTCP must not matter
	return open(w,
		func() (net.Listener, error) { return lc.Listen(ctx, network, address) },
		func() (net.Listener, error) { return ours.Listen(ctx, network, address) })
}

func (w *world) listen(network, address string) (net.Listener, error) {
	return w.listenWith(w.t.Context(), net.ListenConfig{}, network, address)
}

func (w *world) listenPacket(network, address string) (net.PacketConn, error) {
	return open(w,
		func() (net.PacketConn, error) { return net.ListenPacket(network, address) },
		func() (net.PacketConn, error) { return w.stack.ListenPacket(network, address) })
}

// need is for set-up that must work, as in need(w.dial(...))(w).
func need[T io.Closer](c T, err error) func(*world) T {
	return func(w *world) T {
		w.t.Helper()
		w.must(err)
		w.t.Cleanup(func() { c.Close() })
		return c
	}
}

// A pair is the two ends of a connection.
type pair struct{ subject, peer tcpConn }

// pair connects the subject to the peer.
func (w *world) pair() pair { return w.pairWith(net.Dialer{}) }

func (w *world) pairWith(d net.Dialer) pair {
	l := need(w.peer.Listen("tcp4", "10.0.0.1:0"))(w)
	defer l.Close()
	c := need(w.dialWith(w.t.Context(), d, "tcp", l.Addr().String()))(w)
	peer := need(l.Accept())(w)
	w.must(peer.SetDeadline(time.Now().Add(patience)))
	return pair{c.(tcpConn), peer.(tcpConn)}
}

// silencePeer loses all that the peer sends from now on.
func (w *world) silencePeer() { w.addPeerRoute("10.0.0.2", unix.RTN_BLACKHOLE) }

func (w *world) addPeerRoute(host string, kind int) {
	w.must(w.peer.Do(func() error {
		return netlink.RouteAdd(&netlink.Route{Dst: netlink.NewIPNet(net.ParseIP(host).To4()), Type: kind})
	}))
}
