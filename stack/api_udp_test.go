package stack_test

import (
	"bytes"
	"errors"
	"net"
	"net/netip"
	"runtime"
	"sync/atomic"
	"syscall"
	"testing"
	"testing/synctest"

	"github.com/utcp-stack/utcp/stack"
	"github.com/utcp-stack/utcp/stack/stacktest"
)

var apiTwoAddrs = stacktest.Config{Server: stack.Config{
	Addrs: apiAddrs("192.0.2.2", "192.0.2.3", "2001:db8::2", "2001:db8::3"), Broadcasts: apiAddrs("192.0.2.255"),
}}

func TestAPIWildcardAnswersFromTheAddressThatWasAsked(t *testing.T) {
	apiRun(t, apiTwoAddrs, func(t *testing.T, pair *stacktest.Pair) {
		server, client := apiGet(pair.Server.ListenPacket("udp", ":53"))(t), apiGet(pair.Client.ListenPacket("udp", ":0"))(t)
		asked := []string{"192.0.2.2:53", "192.0.2.3:53", "[2001:db8::2]:53", "[2001:db8::3]:53"}
		var askers []net.Addr
		for _, address := range asked { // one socket asks all before any answers
			apiGet(client.WriteTo([]byte("?"), apiUDP(address)))(t)
			_, from, err := server.ReadFrom(make([]byte, 9))
			apiMust(t, err)
			askers = append(askers, from)
		}
		for i, to := range askers {
			apiGet(server.WriteTo([]byte("!"), to))(t)
			apiWantDatagram(t, client, "!", asked[i])
		}
		apiGet(server.(*stack.UDPConn).WriteToUDPAddrPort([]byte("latest"), askers[0].(*net.UDPAddr).AddrPort()))(t)
		apiWantDatagram(t, client, "latest", asked[1])
		apiMust(t, pair.Server.SetAddrs(apiAddrs("192.0.2.2")...))
		apiGet(server.WriteTo([]byte("gone"), askers[1]))(t)
		apiWantDatagram(t, client, "gone", asked[0])
	})
}

func TestAPIControlMessages(t *testing.T) {
	apiRun(t, apiTwoAddrs, func(t *testing.T, pair *stacktest.Pair) {
		server, client := apiGet(pair.Server.ListenUDP("udp", &net.UDPAddr{Port: 53}))(t), apiGet(pair.Client.ListenUDP("udp", nil))(t)
		p, oob := make([]byte, 5000), make([]byte, 128)
		for asked, other := range map[string]string{"192.0.2.3:53": "192.0.2.2:53", "[2001:db8::3]:53": "[2001:db8::2]:53"} {
			for _, size := range []int{10, 5000} { // the second comes in fragments
				sent := (&stack.ControlMessage{TTL: 7, ECN: 1}).Marshal()
				n, oobn, err := client.WriteMsgUDP(p[:size], sent, apiUDP(asked))
				if n != size || oobn != len(sent) || err != nil {
					t.Fatalf("wrote %d and %d: %v", n, oobn, err)
				}
				n, oobn, flags, from, err := server.ReadMsgUDP(p, oob)
				var got stack.ControlMessage
				apiMust(t, errors.Join(err, got.Parse(oob[:oobn])))
				dst := netip.MustParseAddrPort(asked).Addr()
				if want := (stack.ControlMessage{Dst: dst, Src: dst, TTL: 7, ECN: 1}); n != size || flags != 0 || got != want {
					t.Errorf("read %d with flags %#x and %+v, want %+v", n, flags, got, want)
				}
				_, _, err = server.WriteMsgUDP([]byte("!"), (&stack.ControlMessage{Src: netip.MustParseAddrPort(other).Addr()}).Marshal(), from)
				apiMust(t, err)
				apiWantDatagram(t, client, "!", other)
			}
		}
		apiGet(client.WriteTo(p[:10], apiUDP("192.0.2.2:53")))(t)
		if n, oobn, flags, _, err := server.ReadMsgUDPAddrPort(p[:4], oob[:4]); n != 4 || oobn != 0 || flags != 0x28 || err != nil {
			t.Errorf("with no room: %d, %d, flags %#x, %v", n, oobn, flags, err)
		}
		for name, bad := range map[string][]byte{
			"cut short": oob[:3], "unknown": bytes.Repeat([]byte{16, 0, 0, 0, 0, 0, 0, 0}, 2),
			"another's source": (&stack.ControlMessage{Src: netip.MustParseAddr("2001:db8::9")}).Marshal(),
		} {
			if _, _, err := server.WriteMsgUDP(nil, bad, apiUDP("192.0.2.1:9")); !errors.Is(err, syscall.EINVAL) {
				t.Errorf("%s: %v", name, err)
			}
		}
	})
}

func TestAPIBroadcast(t *testing.T) {
	cfg := apiTwoAddrs
	cfg.Server.InterceptUDP = func(c *stack.UDPConn) { t.Error("intercepted", c.LocalAddr()) }
	apiRun(t, cfg, func(t *testing.T, pair *stacktest.Pair) {
		client := apiGet(pair.Client.ListenPacket("udp4", "192.0.2.1:68"))(t)
		wildcard, unicast := apiGet(pair.Server.ListenPacket("udp", ":67"))(t), apiGet(pair.Server.ListenPacket("udp", "192.0.2.2:69"))(t)
		exact := apiGet(pair.Server.ListenPacket("udp", "192.0.2.255:70"))(t)
		for _, c := range []struct {
			to string
			at net.PacketConn
		}{{"255.255.255.255:67", wildcard}, {"192.0.2.255:67", wildcard}, {"224.0.0.1:67", wildcard}, {"192.0.2.255:70", exact}} {
			apiGet(client.WriteTo([]byte(c.to), apiUDP(c.to)))(t)
			apiWantDatagram(t, c.at, c.to, "192.0.2.1:68")
			apiGet(c.at.WriteTo([]byte("offer"), apiUDP("192.0.2.1:68")))(t)
			apiWantDatagram(t, client, "offer", "192.0.2.2:"+c.to[len(c.to)-2:])
		}
		_, before := pair.Link.Stats()
		apiGet(client.WriteTo([]byte("x"), apiUDP("255.255.255.255:69")))(t)
		apiWantDatagram(t, unicast, "", "")
		if _, after := pair.Link.Stats(); after.Packets != before.Packets {
			t.Error("a broadcast to a closed port drew an error")
		}
	})
}

func TestAPIMulticast(t *testing.T) {
	for _, a := range []struct{ group, other, sender, own string }{
		{"224.0.0.251:5353", "224.0.0.252:5353", "192.0.2.1:9", "192.0.2.2:9"},
		{"[ff05::fb]:5353", "[ff05::fc]:5353", "[2001:db8::1]:9", "[2001:db8::2]:9"},
	} {
		apiRun(t, stacktest.Config{}, func(t *testing.T, pair *stacktest.Pair) {
			s := pair.Server
			first, second := apiGet(s.ListenMulticastUDP("udp", nil, apiUDP(a.group)))(t), apiGet(s.ListenPacket("udp", a.group))(t)
			outsider := apiGet(s.ListenMulticastUDP("udp", nil, apiUDP(a.other)))(t)
			sender := apiGet(pair.Client.ListenPacket("udp", a.sender))(t)
			apiGet(sender.WriteTo([]byte("who"), apiUDP(a.group)))(t)
			apiWantDatagram(t, second, "who", a.sender)
			apiWantDatagram(t, outsider, "", "")
			var m stack.ControlMessage
			oob := make([]byte, 128)
			_, oobn, _, _, err := first.ReadMsgUDP(nil, oob)
			if apiMust(t, errors.Join(err, m.Parse(oob[:oobn]))); m.Dst != apiUDP(a.group).AddrPort().Addr() || m.TTL != 1 || m.Src.IsMulticast() {
				t.Errorf("it came with %+v", m)
			}

			apiGet(apiGet(s.ListenPacket("udp", a.own))(t).WriteTo([]byte("loop"), apiUDP(a.group)))(t)
			apiWantDatagram(t, first, "loop", a.own)
			apiGet(first.WriteTo([]byte("no loop"), apiUDP(a.group)))(t)
			apiWantDatagram(t, first, "", "")
			if _, err := s.ListenPacket("udp", ":5353"); !errors.Is(err, syscall.EADDRINUSE) {
				t.Errorf("a socket that does not share: %v", err)
			}
			if _, err := s.ListenMulticastUDP("udp", nil, apiUDP(a.own)); !errors.Is(err, syscall.EINVAL) {
				t.Errorf("joining a unicast address: %v", err)
			}
		})
	}
}

func TestAPIFloodDoesNotChangeWhereAnotherPeerIsAnsweredFrom(t *testing.T) {
	cfg := apiTwoClients(apiTwoAddrs.Server)
	apiRun(t, cfg, func(t *testing.T, pair *stacktest.Pair) {
		server, p := apiGet(pair.Server.ListenPacket("udp", ":53"))(t), make([]byte, 9)
		ask := func(c net.PacketConn) net.Addr {
			apiGet(c.WriteTo(nil, apiUDP("192.0.2.3:53")))(t)
			_, from, err := server.ReadFrom(p)
			apiMust(t, err)
			return from
		}
		patient, flooder := apiGet(pair.Client.ListenPacket("udp", "192.0.2.77:9"))(t), apiGet(pair.Client.ListenPacket("udp", "192.0.2.1:9"))(t)
		first := ask(patient)
		for range 9000 {
			ask(flooder)
		}
		apiGet(server.WriteTo([]byte("slow"), first))(t)
		apiWantDatagram(t, patient, "slow", "192.0.2.3:53")
	})
}

// apiHeap returns the bytes that are in use.
func apiHeap() int {
	var m runtime.MemStats
	runtime.GC()
	runtime.GC() // for the pools
	runtime.ReadMemStats(&m)
	return int(m.HeapAlloc)
}

// apiWantSmallWhenIdle has many wildcard sockets each get that many datagrams and then read them.
func apiWantSmallWhenIdle(t *testing.T, cfg stack.Config, datagrams int) {
	apiRun(t, stacktest.Config{Server: cfg}, func(t *testing.T, pair *stacktest.Pair) {
		const sockets, allowed = 16, 1 << 20
		client, before := apiGet(pair.Client.ListenPacket("udp", ":0"))(t), apiHeap()
		for range sockets {
			c, to := apiGet(pair.Server.ListenPacket("udp", ":0"))(t), apiUDP("192.0.2.2:0")
			to.Port = c.LocalAddr().(*net.UDPAddr).Port
			for range datagrams {
				apiGet(client.WriteTo(nil, to))(t)
			}
			synctest.Wait()
			for range datagrams {
				_, _, err := c.ReadFrom(nil)
				apiMust(t, err)
			}
		}
		if grown := apiHeap() - before; grown > allowed {
			t.Errorf("%d idle sockets hold %d bytes", sockets, grown)
		}
	})
}

func TestAPIAddressesThatWereAskedAreBoundedForTheWholeStack(t *testing.T) {
	cfg := apiTwoAddrs.Server
	cfg.MemoryLimit = 8 << 20
	apiWantSmallWhenIdle(t, cfg, 1000)
}

func TestAPISocketKeepsNothingOfABurst(t *testing.T) { apiWantSmallWhenIdle(t, stack.Config{}, 1500) }

func TestAPIMulticastScopes(t *testing.T) {
	var hopLimit atomic.Int32
	cfg := stacktest.Config{Client: stack.Config{Addrs: apiAddrs("2001:db8::1", "fe80::1"), OnPacket: func(p stack.Packet) { hopLimit.Store(int32(p.Data[7])) }}}
	apiRun(t, cfg, func(t *testing.T, pair *stacktest.Pair) {
		for group, want := range map[string]string{"[ff02::fb]:9": "fe80::1", "[ff05::fb]:9": "2001:db8::1"} {
			if got := apiGet(pair.Client.Dial("udp", group))(t).LocalAddr().(*net.UDPAddr).IP.String(); got != want {
				t.Errorf("%s is reached from %s", group, got)
			}
		}
		member := apiGet(pair.Client.ListenPacket("udp", "[ff01::7]:7"))(t)
		apiGet(apiGet(pair.Client.ListenPacket("udp", "[2001:db8::1]:9"))(t).WriteTo([]byte("inside"), apiUDP("[ff01::7]:7")))(t)
		apiWantDatagram(t, member, "inside", "[2001:db8::1]:9")
		if out, _ := pair.Link.Stats(); out.Packets != 0 {
			t.Error("an interface-local datagram left the host")
		}
		if apiGet(apiGet(pair.Client.Dial("ping", "ff05::1"))(t).Write(apiEcho("::", 1, "")))(t); hopLimit.Load() != 1 {
			t.Errorf("a ping to a group has a hop limit of %d", hopLimit.Load())
		}
	})
}
