package demo

import (
	"context"
	"errors"
	"io"
	"net"
	"net/netip"
	"slices"

	"github.com/utcp-stack/utcp/internal/sandbox"
	"github.com/utcp-stack/utcp/stack"
	"github.com/utcp-stack/utcp/tun"
	"github.com/utcp-stack/utcp/tun/netem"
)

// The stack shares a network with its gateway, and the gateway's other side one with the peer.
var (
	stackAddr = netip.MustParseAddr("192.0.2.2")
	gateway   = netip.MustParsePrefix("192.0.2.1/24")
	uplink    = netip.MustParsePrefix("198.51.100.1/24")
	peerAddr  = netip.MustParsePrefix("198.51.100.2/24")
)

// A Host is one end of a network.
type Host interface {
	DialContext(ctx context.Context, network, address string) (net.Conn, error)
	Listen(network, address string) (net.Listener, error)
}

// A Network is a stack and a peer, with an emulated path between them.
type Network struct {
	Peer Host
	// PeerName is a word for the peer, and Layout a line that shows what lies between.
	PeerName, Layout string

	stack *stack.Stack
	link  *netem.Link // its forward direction is the stack's
	parts []io.Closer
}

// Kernel puts the stack on a TUN with offloads, and makes its peer the kernel of another namespace.
// It needs what [sandbox.New] does.
func Kernel() (*Network, error) {
	n := &Network{PeerName: "Linux", Layout: "utcp - TUN with offloads - Linux router - emulated path - Linux"}
	return n.built(n.buildKernel())
}

// Memory makes the peer a second stack, and works anywhere.
func Memory() (*Network, error) {
	n := &Network{PeerName: "peer", Layout: "utcp - emulated path - a second utcp as the peer, all in memory"}
	return n.built(n.buildMemory())
}

func (n *Network) built(err error) (*Network, error) {
	if err != nil {
		n.Close()
		return nil, err
	}
	return n, nil
}

func (n *Network) buildKernel() error {
	var router, far *sandbox.Namespace
	for _, ns := range []**sandbox.Namespace{&router, &far} {
		var err error
		if *ns, err = sandbox.New(); err != nil {
			return err
		}
		n.parts = append(n.parts, *ns)
	}
	n.Peer = far
	ours, errOurs := n.openTUN(router, "utcp0", gateway)
	nearEnd, errNear := n.openTUN(router, "path0", uplink)
	farEnd, errFar := n.openTUN(far, "path0", peerAddr)
	if err := errors.Join(errOurs, errNear, errFar); err != nil {
		return err
	}
	if err := errors.Join(router.Sysctl("net.ipv4.ip_forward", "1"), far.AddRoute("path0", gateway, uplink.Addr())); err != nil {
		return err
	}
	return n.start(ours, nearEnd, farEnd)
}

func (n *Network) openTUN(ns *sandbox.Namespace, name string, addr netip.Prefix) (dev tun.Device, err error) {
	err = ns.Do(func() (err error) {
		if dev, err = tun.Open(tun.Config{Name: name, HostAddrs: []netip.Prefix{addr}}); err == nil {
			n.parts = append(n.parts, dev)
		}
		return err
	})
	return dev, err
}

func (n *Network) buildMemory() error {
	ours, nearEnd := tun.Pipe(0)
	theirs, farEnd := tun.Pipe(0)
	peer, err := stack.New(theirs, stack.Config{Addrs: []netip.Addr{peerAddr.Addr()}})
	if err != nil {
		return err
	}
	n.Peer, n.parts = peer, append(n.parts, peer)
	return n.start(ours, nearEnd, farEnd)
}

func (n *Network) start(ours, nearEnd, farEnd tun.Device) (err error) {
	if n.link, err = netem.Join(nearEnd, farEnd, netem.Path{}, netem.Path{}); err != nil {
		return err
	}
	n.parts = append(n.parts, n.link)
	if n.stack, err = stack.New(ours, stack.Config{Addrs: []netip.Addr{stackAddr}}); err != nil {
		return err
	}
	n.parts = append(n.parts, n.stack)
	return nil
}

// Close takes the network down.
func (n *Network) Close() {
	for _, part := range slices.Backward(n.parts) {
		part.Close()
	}
}
