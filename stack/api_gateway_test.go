package stack_test

import (
	"cmp"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"os"
	"strings"
	"syscall"
	"testing"
	"testing/synctest"
	"time"

	"github.com/utcp-stack/utcp/stack"
	"github.com/utcp-stack/utcp/stack/stacktest"
)

// apiHear returns the next datagram at c and its source, or nothing.
func apiHear(t *testing.T, c net.PacketConn) (data, from string) {
	t.Helper()
	p := make([]byte, 2000)
	apiMust(t, c.SetReadDeadline(time.Now().Add(time.Second)))
	n, addr, err := c.ReadFrom(p)
	if err != nil {
		return "", ""
	}
	return string(p[:n]), addr.String()
}

func apiWantDatagram(t *testing.T, c net.PacketConn, wantData, wantFrom string) {
	t.Helper()
	if data, from := apiHear(t, c); data != wantData || from != wantFrom {
		t.Fatalf("got %q from %q, want %q from %q", data, from, wantData, wantFrom)
	}
}

func apiUDP(address string) *net.UDPAddr {
	return net.UDPAddrFromAddrPort(netip.MustParseAddrPort(address))
}

func TestAPIRefusals(t *testing.T) {
	for how, want := range map[stack.Refusal]struct{ tcp4, tcp6, udp error }{
		stack.Silence:            {os.ErrDeadlineExceeded, os.ErrDeadlineExceeded, os.ErrDeadlineExceeded},
		stack.NetworkUnreachable: {syscall.ENETUNREACH, syscall.ENETUNREACH, os.ErrDeadlineExceeded},
		stack.HostUnreachable:    {syscall.EHOSTUNREACH, syscall.EHOSTUNREACH, os.ErrDeadlineExceeded},
		stack.PortUnreachable:    {syscall.ECONNREFUSED, syscall.ECONNREFUSED, syscall.ECONNREFUSED},
		stack.Prohibited:         {syscall.EHOSTUNREACH, syscall.EACCES, nil},
	} {
		cfg := stacktest.Config{Server: stack.Config{
			InterceptTCP: func(r *stack.TCPRequest) { r.RefuseWith(how) },
			InterceptUDP: func(c *stack.UDPConn) {
				if err := c.RefuseWith(how); err != nil || !errors.Is(c.Refuse(), net.ErrClosed) {
					t.Errorf("refusing: %v", err)
				}
			},
		}}
		apiRun(t, cfg, func(t *testing.T, pair *stacktest.Pair) {
			for i, wantTCP := range []error{want.tcp4, want.tcp6} {
				if _, err := (&stack.Dialer{Stack: pair.Client, Timeout: 5 * time.Second}).Dial("tcp", apiElsewhere[i]); !errors.Is(err, wantTCP) {
					t.Errorf("refusal %d of TCP to %s: %v", how, apiElsewhere[i], err)
				}
				c := apiGet(pair.Client.Dial("udp", apiElsewhere[i]))(t)
				apiGet(c.Write(make([]byte, 1200)))(t)
				apiMust(t, c.SetReadDeadline(time.Now().Add(time.Second)))
				if _, err := c.Read(make([]byte, 9)); !errors.Is(err, cmp.Or(want.udp, wantTCP)) {
					t.Errorf("refusal %d of UDP to %s: %v", how, apiElsewhere[i], err)
				}
				if err := c.(*stack.UDPConn).Refuse(); !errors.Is(err, syscall.EOPNOTSUPP) {
					t.Errorf("refusing a dialled socket: %v", err)
				}
			}
			if _, back := pair.Link.Stats(); (back.Packets == 0) != (how == stack.Silence) {
				t.Errorf("refusal %d sent %d packets", how, back.Packets)
			}
		})
	}
}

func TestAPIInterceptingStackSendsUDPFromAnyAddress(t *testing.T) {
	for _, a := range []struct{ client, second, asked, other string }{
		{"192.0.2.1:1000", "192.0.2.1:2000", "198.51.100.7:3478", "203.0.113.9:3479"},
		{"[2001:db8::1]:1000", "[2001:db8::1]:2000", "[2001:db8:7::7]:3478", "[2001:db8:9::9]:3479"},
	} {
		synctest.Test(t, func(t *testing.T) {
			flows := make(chan *stack.UDPConn, 9)
			pair := stacktest.New(t, stacktest.Config{Server: stack.Config{InterceptUDP: func(c *stack.UDPConn) { flows <- c }}})
			s := pair.Server
			client, second := apiGet(pair.Client.ListenPacket("udp", a.client))(t), apiGet(pair.Client.ListenPacket("udp", a.second))(t)
			apiGet(client.WriteTo([]byte("first"), apiUDP(a.asked)))(t)
			flow := <-flows
			apiWantDatagram(t, flow, "first", a.client)
			apiGet(flow.WriteTo([]byte("answer"), apiUDP(a.client)))(t)
			apiWantDatagram(t, client, "answer", a.asked)
			apiGet(flow.WriteTo([]byte("no address"), nil))(t)
			apiWantDatagram(t, client, "no address", a.asked)
			apiGet(flow.WriteTo([]byte("aside"), apiUDP(a.second)))(t)
			apiWantDatagram(t, second, "aside", a.asked)

			// One far host may speak to several clients, and stays open to a new one.
			toClient := apiGet(s.DialUDP("udp", apiUDP(a.other), apiUDP(a.client)))(t)
			again := apiGet(s.DialUDP("udp", apiUDP(a.other), apiUDP(a.client)))(t)
			apiGet(again.Write([]byte("cone")))(t)
			apiWantDatagram(t, client, "cone", a.other)
			apiGet(client.WriteTo([]byte("back"), apiUDP(a.other)))(t)
			apiWantDatagram(t, toClient, "back", a.client)
			apiGet(second.WriteTo([]byte("new"), apiUDP(a.other)))(t)
			apiWantDatagram(t, <-flows, "new", a.second)

			// A socket bound there gets what has no flow, beside the stack's own wildcard.
			wildcard := apiGet(s.ListenPacket("udp", ":3478"))(t)
			bound := apiGet(s.ListenPacket("udp", a.asked))(t)
			apiGet(client.WriteTo([]byte("old flow"), apiUDP(a.asked)))(t)
			apiGet(second.WriteTo([]byte("no flow"), apiUDP(a.asked)))(t)
			apiWantDatagram(t, flow, "old flow", a.client)
			apiWantDatagram(t, bound, "no flow", a.second)
			apiWantDatagram(t, wildcard, "", "")

			if _, err := pair.Client.ListenPacket("udp", a.other); !errors.Is(err, syscall.EADDRNOTAVAIL) {
				t.Errorf("on a stack that does not intercept: %v", err)
			}
			apiMust(t, s.Close())
			if _, err := again.Read(make([]byte, 1)); !errors.Is(err, net.ErrClosed) {
				t.Errorf("after the stack closed: %v", err)
			}
		})
	}
}

func TestAPIInterceptingStackUsesAnyAddressForTCP(t *testing.T) {
	apiRun(t, stacktest.Config{Server: stack.Config{InterceptTCP: (*stack.TCPRequest).Refuse}}, func(t *testing.T, pair *stacktest.Pair) {
		for _, from := range []string{"203.0.113.9:20", "203.0.113.9:20", "203.0.113.9:0"} {
			l := apiGet(pair.Client.Listen("tcp4", ":0"))(t)
			d := stack.Dialer{Stack: pair.Server, LocalAddr: net.TCPAddrFromAddrPort(netip.MustParseAddrPort(from))}
			to := fmt.Sprint("192.0.2.1:", l.Addr().(*net.TCPAddr).Port)
			c := apiGet(d.Dial("tcp", to))(t)
			inside := apiGet(l.Accept())(t)
			if got := inside.RemoteAddr().String(); got != c.LocalAddr().String() || !strings.HasPrefix(got, "203.0.113.9:") {
				t.Errorf("dialled from %s, and seen as %s", from, got)
			}
			apiTransfer(t, c, inside, 50_000)
			d.LocalAddr = c.LocalAddr()
			if _, err := d.Dial("tcp", to); !errors.Is(err, syscall.EADDRNOTAVAIL) {
				t.Errorf("the same ends again: %v", err)
			}
		}
		apiGet(pair.Server.Listen("tcp", ":443"))(t)
		if _, err := pair.Client.Dial("tcp", apiElsewhere[0]); !errors.Is(err, syscall.ECONNREFUSED) {
			t.Errorf("the wildcard took another host's connection: %v", err)
		}
		apiConnect(t, pair.Client, pair.Server, apiElsewhere[0])
	})
}

func TestAPIFlowAnswersFromAnyHostAndMayBeToAGroup(t *testing.T) {
	for _, a := range []struct{ client, asked, other, wrong string }{
		{"192.0.2.1:1000", "198.51.100.7:3478", "203.0.113.9:3479", "[2001:db8:9::9]:1"},
		{"192.0.2.1:1000", "239.255.255.250:1900", "203.0.113.9:3479", "239.255.255.250:1900"},
		{"[2001:db8::1]:1000", "[ff05::c]:1900", "[2001:db8:9::9]:3479", "203.0.113.9:1"},
	} {
		synctest.Test(t, func(t *testing.T) {
			flows := make(chan *stack.UDPConn, 9)
			pair := stacktest.New(t, stacktest.Config{Server: stack.Config{
				InterceptUDP: func(c *stack.UDPConn) { flows <- c }, InterceptGroups: apiAddrs("239.255.255.250", "ff05::c"),
			}})
			client := apiGet(pair.Client.ListenUDP("udp", apiUDP(a.client)))(t)
			for _, data := range []string{"one", "two"} {
				apiGet(client.WriteTo([]byte(data), apiUDP(a.asked)))(t)
			}
			flow := <-flows
			apiWantDatagram(t, flow, "one", a.client)
			apiWantDatagram(t, flow, "two", a.client)
			apiGet(flow.WriteFrom([]byte("cone"), netip.MustParseAddrPort(a.other)))(t)
			apiWantDatagram(t, client, "cone", a.other)
			apiGet(flow.Write([]byte("plain")))(t)
			if data, from := apiHear(t, client); data != "plain" || apiUDP(from).IP.IsMulticast() {
				t.Errorf("got %q from %s", data, from)
			}
			apiGet(client.WriteTo([]byte("back"), apiUDP(a.other)))(t)
			apiWantDatagram(t, <-flows, "back", a.client)

			for _, from := range []netip.AddrPort{{}, netip.MustParseAddrPort(a.wrong), netip.MustParseAddrPort("127.0.0.1:1")} {
				if _, err := flow.WriteFrom(nil, from); err == nil {
					t.Errorf("sent to %s from %v", a.client, from)
				}
			}
			if _, err := client.WriteFrom(nil, netip.MustParseAddrPort(a.other)); !errors.Is(err, syscall.EOPNOTSUPP) {
				t.Errorf("on a plain socket: %v", err)
			}
		})
	}
}
