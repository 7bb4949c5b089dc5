package stack_test

import (
	"crypto/ecdh"
	"crypto/rand"
	"errors"
	"fmt"
	"io"
	"net"
	"net/netip"
	"testing"

	"golang.zx2c4.com/wireguard/conn"
	"golang.zx2c4.com/wireguard/device"

	"github.com/utcp-stack/utcp/stack"
	"github.com/utcp-stack/utcp/stack/netstack"
	"github.com/utcp-stack/utcp/tun"
)

// An apiLoopbackBind is a conn.Bind on 127.0.0.1 alone; wireguard-go's own takes every address.
type apiLoopbackBind struct {
	conn.Bind // for ParseEndpoint
	socket    *net.UDPConn
}

func (b *apiLoopbackBind) Open(port uint16) (_ []conn.ReceiveFunc, _ uint16, err error) {
	socket, err := net.ListenUDP("udp4", &net.UDPAddr{IP: net.IPv4(127, 0, 0, 1), Port: int(port)})
	if err != nil {
		return nil, 0, err
	}
	b.socket = socket
	receive := func(packets [][]byte, sizes []int, from []conn.Endpoint) (int, error) {
		n, addr, err := socket.ReadFromUDPAddrPort(packets[0])
		if err != nil {
			return 0, err
		}
		sizes[0], from[0] = n, &conn.StdNetEndpoint{AddrPort: addr}
		return 1, nil
	}
	return []conn.ReceiveFunc{receive}, socket.LocalAddr().(*net.UDPAddr).AddrPort().Port(), nil
}

func (b *apiLoopbackBind) Send(packets [][]byte, to conn.Endpoint) error {
	for _, p := range packets {
		if _, err := b.socket.WriteToUDPAddrPort(p, to.(*conn.StdNetEndpoint).AddrPort); err != nil {
			return err
		}
	}
	return nil
}

func (b *apiLoopbackBind) Close() error {
	if b.socket != nil {
		b.socket.Close()
	}
	return nil
}

type apiTunnelEnd struct {
	stack *stack.Stack
	wg    *device.Device
	bind  *apiLoopbackBind
	key   *ecdh.PrivateKey
}

// An apiAttachment starts a stack, and returns the device to give to WireGuard.
type apiAttachment func(*testing.T, []netip.Addr) (*stack.Stack, tun.Device)

func apiOnPipe(t *testing.T, addrs []netip.Addr) (*stack.Stack, tun.Device) {
	inner, outer := tun.Pipe(device.DefaultMTU)
	return apiGet(stack.New(inner, stack.Config{Addrs: addrs}))(t), outer
}

func apiOnNetstack(t *testing.T, addrs []netip.Addr) (*stack.Stack, tun.Device) {
	dev, tnet, err := netstack.CreateNetTUN(addrs, nil, device.DefaultMTU)
	apiMust(t, err)
	return tnet.Stack(), dev
}

func apiNewTunnelEnd(t *testing.T, attach apiAttachment, addrs []netip.Addr) apiTunnelEnd {
	s, outer := attach(t, addrs)
	e := apiTunnelEnd{
		stack: s,
		bind:  &apiLoopbackBind{Bind: conn.NewStdNetBind()},
		key:   apiGet(ecdh.X25519().GenerateKey(rand.Reader))(t),
	}
	e.wg = device.NewDevice(outer, e.bind, device.NewLogger(device.LogLevelSilent, ""))
	t.Cleanup(func() { e.stack.Close(); e.wg.Close() })
	apiMust(t, errors.Join(e.wg.IpcSet(fmt.Sprintf("private_key=%x\n", e.key.Bytes())), e.wg.Up()))
	return e
}

func apiTunnel(t *testing.T, attach apiAttachment) (a, b apiTunnelEnd) {
	a, b = apiNewTunnelEnd(t, attach, apiAddrs("192.0.2.1", "2001:db8::1")), apiNewTunnelEnd(t, attach, apiAddrs("192.0.2.2", "2001:db8::2"))
	for from, to := range map[apiTunnelEnd]apiTunnelEnd{a: b, b: a} {
		apiMust(t, from.wg.IpcSet(fmt.Sprintf("public_key=%x\nendpoint=%v\nallowed_ip=0.0.0.0/0\nallowed_ip=::/0\n",
			to.key.PublicKey().Bytes(), to.bind.socket.LocalAddr())))
	}
	return a, b
}

func TestAPIWireGuard(t *testing.T) {
	t.Run("pipe", func(t *testing.T) { apiTestWireGuard(t, apiOnPipe, false) })
	t.Run("netstack", func(t *testing.T) { apiTestWireGuard(t, apiOnNetstack, true) })
}

func apiTestWireGuard(t *testing.T, attach apiAttachment, closesStack bool) {
	a, b := apiTunnel(t, attach)
	for address, mss := range map[string]int{apiServer4: device.DefaultMTU - 52, apiServer6: device.DefaultMTU - 72} {
		client, server := apiConnect(t, a.stack, b.stack, address)
		apiTransfer(t, client, server, 1<<20)
		apiTransfer(t, server, client, 1<<20)
		if info := client.Info(); info.MSS != mss {
			t.Errorf("%s: the MSS is %d, want %d", address, info.MSS, mss)
		}
	}
	udp := apiGet(b.stack.ListenUDP("udp", &net.UDPAddr{Port: 80}))(t)
	apiTransfer(t, apiGet(a.stack.Dial("udp", apiServer4))(t), udp, 4000) // in fragments

	// The stack drains through the tunnel, and only then does the tunnel close.
	client, server := apiConnect(t, a.stack, b.stack, apiServer4)
	apiGet(client.Write(apiData(20_000)))(t)
	apiMust(t, a.stack.Shutdown(t.Context()))
	a.wg.Close()
	if got := apiGet(io.ReadAll(server))(t); len(got) != 20_000 {
		t.Errorf("got %d bytes of 20000", len(got))
	}

	// The other order loses what is unsent, and must not hang.
	b.wg.Close()
	_, err := server.Write(apiData(1000))
	if closed := errors.Is(err, net.ErrClosed); closed != closesStack || !closed && err != nil {
		t.Errorf("a write after the tunnel has closed: %v", err)
	}
	apiMust(t, b.stack.Close())
}
