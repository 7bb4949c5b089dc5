package stack_test

import (
	"context"
	"encoding/binary"
	"errors"
	"io"
	"net"
	"net/netip"
	"strings"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"golang.org/x/net/dns/dnsmessage"

	"github.com/utcp-stack/utcp/stack"
	"github.com/utcp-stack/utcp/stack/stacktest"
	"github.com/utcp-stack/utcp/tun/netem"
)

func apiAddrs(texts ...string) (addrs []netip.Addr) {
	for _, text := range texts {
		addrs = append(addrs, netip.MustParseAddr(text))
	}
	return addrs
}

// An apiNameServer answers for names under "test.", unless it has a code to fail with.
type apiNameServer struct {
	fail             dnsmessage.RCode
	overUDP, overTCP atomic.Int32
}

var apiZone = map[string][]netip.Addr{
	"four.test.":  apiAddrs("192.0.2.2"),
	"large.test.": apiAddrs("192.0.2.2"),
	"both.test.":  apiAddrs("192.0.2.2", "2001:db8::2"),
	"two.test.":   apiAddrs("192.0.2.99", "192.0.2.2"),
}

func (n *apiNameServer) answer(query []byte, overUDP bool) []byte {
	var m dnsmessage.Message
	if m.Unpack(query) != nil {
		return nil
	}
	q := m.Questions[0]
	addrs, known := apiZone[q.Name.String()]
	m.Response, m.RecursionAvailable, m.RCode = true, true, n.fail
	switch {
	case n.fail != 0:
		addrs = nil
	case !known:
		m.RCode = dnsmessage.RCodeNameError
	case overUDP && q.Name.String() == "large.test.":
		m.Truncated, addrs = true, nil
	}
	for _, a := range addrs {
		r := dnsmessage.Resource{Header: dnsmessage.ResourceHeader{Name: q.Name, Class: q.Class}, Body: &dnsmessage.AAAAResource{AAAA: a.As16()}}
		if a.Is4() {
			r.Body = &dnsmessage.AResource{A: a.As4()}
		}
		if a.Is4() == (q.Type == dnsmessage.TypeA) {
			m.Answers = append(m.Answers, r)
		}
	}
	answer, _ := m.Pack() // a failure shows as a lookup that fails
	return answer
}

func (n *apiNameServer) serve(t *testing.T, s *stack.Stack, address string) net.Listener {
	udp, l := apiGet(s.ListenPacket("udp", address))(t), apiGet(s.Listen("tcp", address))(t)
	go func() {
		for p := make([]byte, 1500); ; {
			size, from, err := udp.ReadFrom(p)
			if err != nil {
				return
			}
			n.overUDP.Add(1)
			_, _ = udp.WriteTo(n.answer(p[:size], true), from)
		}
	}()
	go func() {
		for c, err := l.Accept(); err == nil; c, err = l.Accept() {
			n.overTCP.Add(1)
			var size uint16
			_ = binary.Read(c, binary.BigEndian, &size)
			query, _ := io.ReadAll(io.LimitReader(c, int64(size)))
			answer := n.answer(query, false)
			_, _ = c.Write(append(binary.BigEndian.AppendUint16(nil, uint16(len(answer))), answer...))
			c.Close()
		}
	}()
	return l
}

// apiRunDNS gives the client those servers. The one at 192.0.2.2 works, and port 80 is open.
func apiRunDNS(t *testing.T, servers []netip.Addr, f func(*testing.T, *stacktest.Pair, *apiNameServer)) {
	// Package net makes its channels on first use, which must not be inside a bubble.
	offline := &net.Resolver{PreferGo: true, Dial: func(context.Context, string, string) (net.Conn, error) { return nil, net.ErrClosed }}
	_, _ = offline.LookupHost(t.Context(), "four.test.")
	cfg := stacktest.Config{Client: stack.Config{DNS: servers}, Server: stack.Config{Addrs: apiAddrs("192.0.2.2", "192.0.2.3", "2001:db8::2")}}
	apiRun(t, cfg, func(t *testing.T, pair *stacktest.Pair) {
		n := new(apiNameServer)
		n.serve(t, pair.Server, "192.0.2.2:53")
		apiGet(pair.Server.Listen("tcp", ":80"))(t)
		f(t, pair, n)
	})
}

func apiWantRemote(t *testing.T, d *stack.Dialer, network, address, want string) {
	t.Helper()
	if got := apiGet(d.Dial(network, address))(t).RemoteAddr().String(); got != want {
		t.Errorf("%s %s reached %s, want %s", network, address, got, want)
	}
}

func TestAPINamesResolveThroughTheStack(t *testing.T) {
	apiRunDNS(t, apiAddrs("192.0.2.2"), func(t *testing.T, pair *stacktest.Pair, n *apiNameServer) {
		d := &stack.Dialer{Stack: pair.Client}
		apiWantRemote(t, d, "tcp", "four.test.:80", apiServer4)
		apiWantRemote(t, d, "udp4", "both.test.:80", apiServer4)
		apiWantRemote(t, d, "tcp6", "both.test.:80", apiServer6)
		apiWantRemote(t, d, "tcp", "large.test.:80", apiServer4)
		if n.overUDP.Load() == 0 || n.overTCP.Load() == 0 {
			t.Errorf("%d queries over UDP and %d over TCP", n.overUDP.Load(), n.overTCP.Load())
		}
		_, err := d.Dial("tcp", "missing.test.:80")
		if e, ok := errors.AsType[*net.DNSError](err); !ok || !e.IsNotFound || e.Server != "192.0.2.2:53" {
			t.Errorf("got %v, want not found at 192.0.2.2:53", err)
		}
	})
}

func TestAPINameServersFailOver(t *testing.T) {
	// The first is silent, the second fails, and the third has its port closed.
	apiRunDNS(t, apiAddrs("192.0.2.99", "192.0.2.3", "2001:db8::2", "192.0.2.2"), func(t *testing.T, pair *stacktest.Pair, _ *apiNameServer) {
		broken := &apiNameServer{fail: dnsmessage.RCodeServerFailure}
		broken.serve(t, pair.Server, "192.0.2.3:53")
		for range 2 {
			apiWantRemote(t, &stack.Dialer{Stack: pair.Client}, "tcp4", "four.test.:80", apiServer4)
			if n := broken.overUDP.Load(); n != 1 {
				t.Errorf("the failing server was asked %d times, want once before the good one was known", n)
			}
		}
	})
}

func TestAPINameServersFailOverByTCP(t *testing.T) {
	for name, overTCP := range map[string]func(net.Conn){
		"refuses":     nil,
		"hangs up":    func(c net.Conn) { c.Close() },
		"stays quiet": func(net.Conn) {},
		"stops short": func(c net.Conn) { _, _ = c.Write([]byte{0, 99, 1}) },
		"fails":       func(c net.Conn) { _, _ = c.Write([]byte{0, 4, 0, 0, 0x80, byte(dnsmessage.RCodeServerFailure)}) },
	} {
		apiRunDNS(t, apiAddrs("192.0.2.3", "192.0.2.2"), func(t *testing.T, pair *stacktest.Pair, good *apiNameServer) {
			first := new(apiNameServer)
			if first.serve(t, pair.Server, "192.0.2.3:53").Close(); overTCP != nil {
				l := apiGet(pair.Server.Listen("tcp", "192.0.2.3:53"))(t)
				go func() {
					for c, err := l.Accept(); err == nil; c, err = l.Accept() {
						overTCP(c)
					}
				}()
			}
			apiWantRemote(t, &stack.Dialer{Stack: pair.Client}, "tcp4", "large.test.:80", apiServer4)
			if first.overUDP.Load() != 1 || good.overUDP.Load() != 0 || good.overTCP.Load() != 1 {
				t.Errorf("after a server that %s, the next was not asked once, by TCP", name)
			}
		})
	}
}

func TestAPIStrayFailureOrCloseMovesToNoOtherServer(t *testing.T) {
	apiRunDNS(t, apiAddrs("192.0.2.3", "192.0.2.2"), func(t *testing.T, pair *stacktest.Pair, second *apiNameServer) {
		first := apiGet(pair.Server.ListenPacket("udp", "192.0.2.3:53"))(t)
		c := apiGet(pair.Client.Resolver().Dial(t.Context(), "udp", ""))(t)
		question := dnsmessage.Message{Header: dnsmessage.Header{ID: 1}, Questions: []dnsmessage.Question{{Name: dnsmessage.MustNewName("four.test.")}}}
		apiGet(c.Write(apiGet(question.Pack())(t)))(t)
		_, from := apiHear(t, first)
		apiGet(first.WriteTo([]byte{0, 2, 0x80, byte(dnsmessage.RCodeServerFailure)}, apiUDP(from)))(t)
		time.AfterFunc(time.Second, func() { c.Close() })
		if _, err := c.Read(make([]byte, 512)); !errors.Is(err, net.ErrClosed) || second.overUDP.Load() != 0 {
			t.Errorf("Read gave %v, and the next server was asked %d times", err, second.overUDP.Load())
		}
	})
}

func TestAPIDialTimeoutCoversTheLookup(t *testing.T) {
	apiRunDNS(t, apiAddrs("192.0.2.99"), func(t *testing.T, pair *stacktest.Pair, _ *apiNameServer) {
		began := time.Now()
		_, err := (&stack.Dialer{Stack: pair.Client, Timeout: time.Second / 2}).Dial("tcp", "four.test.:80")
		if e, ok := errors.AsType[*net.DNSError](err); !ok || !e.Timeout() || time.Since(began) != time.Second/2 {
			t.Errorf("got %v after %v", err, time.Since(began))
		}
		time.Sleep(time.Minute) // the resolver's abandoned queries end
	})
}

func TestAPIFamilyFallback(t *testing.T) {
	apiRunDNS(t, apiAddrs("192.0.2.2"), func(t *testing.T, pair *stacktest.Pair, _ *apiNameServer) {
		// The order of the families is the machine's, so a first dial finds it.
		first, other, version := apiServer4, apiServer6, byte(4)
		if c := apiGet(pair.Client.Dial("tcp", "both.test.:80"))(t); c.RemoteAddr().String() == apiServer6 {
			first, other, version = other, first, 6
		}
		timed := func(d stack.Dialer, address, want string, after time.Duration) {
			t.Helper()
			began := time.Now()
			d.Stack = pair.Client
			if apiWantRemote(t, &d, "tcp", address, want); time.Since(began) != after {
				t.Errorf("connected after %v, want %v", time.Since(began), after)
			}
		}
		apiGet(pair.Server.Listen("tcp", strings.Replace(other, ":80", ":81", 1)))(t)
		timed(stack.Dialer{}, "both.test.:81", strings.Replace(other, ":80", ":81", 1), 0)
		_, err := pair.Client.Dial("tcp", "both.test.:82")
		if !errors.Is(err, syscall.ECONNREFUSED) || !strings.Contains(err.Error(), strings.Replace(first, ":80", ":82", 1)) {
			t.Errorf("got %v, want the first family's refusal", err)
		}
		timed(stack.Dialer{Timeout: 10 * time.Second}, "two.test.:80", apiServer4, 5*time.Second)

		protocolAt := map[byte]int{4: 9, 6: 6}[version]
		apiMust(t, pair.Link.Set(netem.Path{Script: func(p netem.Packet) netem.Action {
			return netem.Action{Drop: p.Data[0]>>4 == version && p.Data[protocolAt] == syscall.IPPROTO_TCP}
		}}, netem.Path{}))
		timed(stack.Dialer{}, "both.test.:80", other, 300*time.Millisecond)
		timed(stack.Dialer{FallbackDelay: time.Second}, "both.test.:80", other, time.Second)
		timed(stack.Dialer{FallbackDelay: -1, Timeout: 20 * time.Second}, "both.test.:80", other, 10*time.Second)
	})
}

func TestAPIWithoutServersTheSystemResolves(t *testing.T) {
	if r := stacktest.New(t, stacktest.Config{}).Client.Resolver(); r != net.DefaultResolver {
		t.Errorf("the resolver is %+v", r)
	}
}
