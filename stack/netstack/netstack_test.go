package netstack_test

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"net"
	"net/netip"
	"os"
	"slices"
	"strings"
	"sync/atomic"
	"syscall"
	"testing"
	"testing/synctest"

	wgtun "golang.zx2c4.com/wireguard/tun"

	"github.com/utcp-stack/utcp/stack/netstack"
	"github.com/utcp-stack/utcp/tun"
)

const (
	clientAddrs = "10.0.0.1 fd00::1"
	serverAddrs = "10.0.0.2 10.0.0.3 fd00::2"
)

var ip, at = netip.MustParseAddr, netip.MustParseAddrPort

func addrs(list string) (all []netip.Addr) {
	for a := range strings.FieldsSeq(list) {
		all = append(all, ip(a))
	}
	return all
}

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func get[T any](v T, err error) func(*testing.T) T {
	return func(t *testing.T) T {
		t.Helper()
		must(t, err)
		return v
	}
}

func wantError(t *testing.T, what string, got, want error) {
	t.Helper()
	if !errors.Is(got, want) {
		t.Errorf("%s: got %v, want %v", what, got, want)
	}
}

// bubble runs a subtest in virtual time.
func bubble(t *testing.T, name string, test func(*testing.T)) {
	t.Run(name, func(t *testing.T) { synctest.Test(t, test) })
}

type host struct {
	*netstack.Net
	dev           tun.Device
	sent, largest atomic.Int64 // packets, and the size of one
}

func newHost(t *testing.T, local, dns string, mtu int) *host {
	t.Helper()
	dev, n, err := netstack.CreateNetTUN(addrs(local), addrs(dns), mtu)
	must(t, err)
	t.Cleanup(func() { dev.Close() })
	return &host{Net: n, dev: dev}
}

// carry moves packets one at a time, as a program that never asks for BatchSize would.
func (h *host) carry(to *host) {
	const offset = 16
	bufs, sizes := [][]byte{make([]byte, offset+65535)}, []int{0}
	for {
		if _, err := h.dev.Read(bufs, sizes, offset); err != nil {
			return
		}
		h.sent.Add(1)
		h.largest.Store(max(h.largest.Load(), int64(sizes[0])))
		_, _ = to.dev.Write([][]byte{bufs[0][:offset+sizes[0]]}, offset) // it may have closed
	}
}

// withServer joins client to a new host that has serverAddrs.
func withServer(t *testing.T, client *host) (_, server *host) {
	server = newHost(t, serverAddrs, "", 65535)
	go client.carry(server)
	go server.carry(client)
	return client, server
}

func newPair(t *testing.T) (client, server *host) {
	return withServer(t, newHost(t, clientAddrs, "", 1420))
}

func connect(t *testing.T, client, server *host, address string) (c, s *netstack.TCPConn) {
	t.Helper()
	l := get(server.ListenTCP(&net.TCPAddr{Port: 80}))(t)
	defer l.Close()
	return get(client.Dial("tcp", address))(t).(*netstack.TCPConn), get(l.Accept())(t).(*netstack.TCPConn)
}

func transfer(t *testing.T, from, to *netstack.TCPConn) {
	t.Helper()
	data := bytes.Repeat([]byte("0123456789"), 20_000)
	go func() {
		_, _ = from.Write(data) // the reader sees any failure
		_ = from.CloseWrite()
	}()
	if got := get(io.ReadAll(to))(t); !bytes.Equal(got, data) {
		t.Errorf("got %d bytes that are not the %d sent", len(got), len(data))
	}
}

func TestClosingTheDeviceClosesTheStack(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		client, server := newPair(t)
		c, _ := connect(t, client, server, "10.0.0.2:80")
		if event := <-client.dev.Events(); event != wgtun.EventUp {
			t.Errorf("the first event is %v", event)
		}
		go func() {
			synctest.Wait()
			client.dev.Close()
		}()
		_, err := c.Read(make([]byte, 1))
		wantError(t, "a blocked read", err, net.ErrClosed)
		_, err = client.Dial("tcp", "10.0.0.2:80")
		wantError(t, "a dial", err, net.ErrClosed)
		must(t, client.dev.Close())
		_, err = client.dev.Read([][]byte{make([]byte, 1500)}, []int{0}, 0)
		wantError(t, "the device", err, os.ErrClosed)
		if _, open := <-client.dev.Events(); open {
			t.Error("the events go on")
		}
	})
}

func TestDeviceTakesOnlyIP(t *testing.T) {
	h := newHost(t, clientAddrs, "", 1420)
	n, err := h.dev.Write([][]byte{{0}, {0, 0x45}, {0, 0x50}, {0, 0x45}}, 1)
	if n != 2 || !errors.Is(err, syscall.EAFNOSUPPORT) {
		t.Errorf("wrote %d packets: %v", n, err)
	}
}

func TestAnyMTU(t *testing.T) {
	for mtu, largest := range map[int]int64{-1: 1420, 0: 1420, 1: 128, 300: 300, 576: 576, 1279: 1279, 1280: 1280, 9001: 9001} {
		bubble(t, fmt.Sprint(mtu), func(t *testing.T) {
			client, server := withServer(t, newHost(t, clientAddrs, "", mtu))
			c, s := connect(t, client, server, "10.0.0.2:80")
			transfer(t, c, s)
			transfer(t, s, c)
			if out, in := client.largest.Load(), server.largest.Load(); out != largest || in != largest {
				t.Errorf("packets of %d bytes out and %d in, want %d", out, in, largest)
			}
			if got := get(client.dev.MTU())(t); got != mtu {
				t.Errorf("the device's MTU is %d", got)
			}
			if _, err := client.Dial("udp", "[fd00::2]:80"); (err == nil) != (largest >= 1280) {
				t.Errorf("IPv6: %v", err)
			}
		})
	}
	if got := newHost(t, clientAddrs, "", 1<<20).Stack().MTU(); got != 65535 {
		t.Errorf("a huge MTU became %d", got)
	}
}

func TestLocalAddresses(t *testing.T) {
	for given, want := range map[string]string{"": "", "::ffff:10.0.0.1": "10.0.0.1", "127.0.0.1 fd00::1 ::1": "fd00::1"} {
		if got := newHost(t, given, "0.0.0.0", 1420).Stack().Addrs(); !slices.Equal(got, addrs(want)) {
			t.Errorf("%q gave %v, want %q", given, got, want)
		}
	}
	if _, _, err := netstack.CreateNetTUN([]netip.Addr{{}}, nil, 1420); err == nil {
		t.Error("the zero Addr was taken")
	}
}

func TestAddressesMayComeLater(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		client, server := withServer(t, newHost(t, "", "", 1420))
		_, err := client.DialTCPAddrPort(at("10.0.0.2:80"))
		wantError(t, "with no address", err, syscall.ENETUNREACH)
		must(t, client.Stack().SetAddrs(ip("10.0.0.1")))
		c, s := connect(t, client, server, "10.0.0.2:80")
		transfer(t, c, s)
	})
}
