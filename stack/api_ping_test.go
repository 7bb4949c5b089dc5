package stack_test

import (
	"bytes"
	"errors"
	"net"
	"os"
	"strings"
	"syscall"
	"testing"
	"time"

	"golang.org/x/net/icmp"
	"golang.org/x/net/ipv4"
	"golang.org/x/net/ipv6"

	"github.com/utcp-stack/utcp/stack"
	"github.com/utcp-stack/utcp/stack/stacktest"
)

func apiEcho(address string, seq int, data string) []byte {
	var kind icmp.Type = ipv4.ICMPTypeEcho
	if strings.Contains(address, ":") {
		kind = ipv6.ICMPTypeEchoRequest
	}
	b, _ := (&icmp.Message{Type: kind, Body: &icmp.Echo{ID: 7, Seq: seq, Data: []byte(data)}}).Marshal(nil)
	return b
}

// apiPing sends one echo request on c, and checks the reply.
func apiPing(t *testing.T, c net.Conn, seq int, data string) error {
	t.Helper()
	request, reply := apiEcho(c.RemoteAddr().String(), seq, data), make([]byte, 1<<16)
	apiGet(c.Write(request))(t)
	apiMust(t, c.SetReadDeadline(time.Now().Add(5*time.Second)))
	n, err := c.Read(reply)
	if err == nil && (reply[0] != 0 && reply[0] != 129 || !bytes.Equal(reply[6:n], request[6:])) {
		t.Fatalf("the reply to %x is %x", request, reply[:n])
	}
	return err
}

func TestAPIPing(t *testing.T) {
	apiRun(t, stacktest.Config{}, func(t *testing.T, pair *stacktest.Pair) {
		for _, host := range []string{"192.0.2.2", "2001:db8::2", "127.0.0.1", "::1", "192.0.2.1"} {
			c, other := apiGet(pair.Client.Dial("ping", host))(t), apiGet(pair.Client.Dial("ping", host))(t)
			apiGet(other.Write(apiEcho(host, 9, "not yours")))(t)
			apiMust(t, apiPing(t, c, 1, "hello"))
			apiMust(t, apiPing(t, c, 2, strings.Repeat("fragments", 1000)))
			if got := c.RemoteAddr().(*net.IPAddr).String(); got != host {
				t.Errorf("the peer of %s is %s", host, got)
			}
			apiMust(t, c.Close())
			if _, err := c.Read(nil); !errors.Is(err, net.ErrClosed) || !errors.Is(c.Close(), net.ErrClosed) {
				t.Errorf("after Close: %v", err)
			}
		}
		l := apiGet(pair.Client.ListenPacket("ping", ""))(t)
		for _, host := range []string{"192.0.2.2", "2001:db8::2"} {
			apiGet(l.WriteTo(apiEcho(host, 1, "x"), &net.IPAddr{IP: net.ParseIP(host)}))(t)
			if n, from, err := l.ReadFrom(make([]byte, 99)); n != 9 || err != nil || from.String() != host {
				t.Errorf("%d bytes from %v: %v", n, from, err)
			}
		}
	})
}

func TestAPIPingErrors(t *testing.T) {
	apiRun(t, stacktest.Config{}, func(t *testing.T, pair *stacktest.Pair) {
		s, to := pair.Client, &net.IPAddr{IP: net.IPv4(192, 0, 2, 2)}
		c, l := apiGet(s.Dial("ping4", "192.0.2.2"))(t), apiGet(s.ListenPacket("ping6", "::"))(t)
		second := func(_ any, err error) error { return err }
		for name, got := range map[string][2]error{
			"a short message":    {second(c.Write([]byte{8, 0})), syscall.EINVAL},
			"a reply":            {second(c.Write(make([]byte, 8))), syscall.EINVAL},
			"the wrong type":     {second(c.Write(apiEcho("::1", 1, ""))), syscall.EINVAL},
			"a huge message":     {second(c.Write(apiEcho("", 1, strings.Repeat("x", 65520)))), syscall.EMSGSIZE},
			"WriteTo, connected": {second(c.(net.PacketConn).WriteTo(apiEcho("", 1, ""), to)), net.ErrWriteToConnected},
			"the wrong family":   {second(l.WriteTo(apiEcho("", 1, ""), to)), syscall.EAFNOSUPPORT},
			"a UDP address":      {second(l.WriteTo(apiEcho("", 1, ""), &net.UDPAddr{})), syscall.EINVAL},
			"another's address":  {second(s.ListenPacket("ping", "192.0.2.9")), syscall.EADDRNOTAVAIL},
			"no answer":          {apiPing(t, apiGet(s.Dial("ping", "192.0.2.9"))(t), 1, ""), os.ErrDeadlineExceeded},
		} {
			if _, isOp := errors.AsType[*net.OpError](got[0]); !isOp || !errors.Is(got[0], got[1]) {
				t.Errorf("%s: got %v, want %v", name, got[0], got[1])
			}
		}
		if _, err := s.Dial("ping6", "192.0.2.2"); err == nil {
			t.Error("ping6 took an IPv4 address")
		}
	})
}

func TestAPIInterceptPing(t *testing.T) {
	handler := func(r *stack.PingRequest) {
		if r.Source().Is4() != r.Destination().Is4() || r.Source().As16()[15] != 1 || r.Destination().As16()[15] != 7 {
			t.Errorf("a request from %v to %v", r.Source(), r.Destination())
		}
		switch string(r.Message()[8:]) {
		case "up":
			r.Reply()
			r.RefuseWith(stack.Prohibited) // too late
		case "later":
			time.AfterFunc(time.Second, r.Reply)
		case "forbidden":
			r.RefuseWith(stack.PortUnreachable)
		}
	}
	apiRun(t, stacktest.Config{Server: stack.Config{InterceptPing: handler}}, func(t *testing.T, pair *stacktest.Pair) {
		for _, host := range []string{"198.51.100.7", "2001:db8:7::7"} {
			c := apiGet(pair.Client.Dial("ping", host))(t)
			for data, want := range map[string]error{"up": nil, "later": nil, "down": os.ErrDeadlineExceeded, "forbidden": syscall.ECONNREFUSED} {
				if err := apiPing(t, c, 1, data); !errors.Is(err, want) {
					t.Errorf("%s, %s: got %v, want %v", host, data, err, want)
				}
			}
		}
		apiMust(t, apiPing(t, apiGet(pair.Client.Dial("ping", "192.0.2.2"))(t), 1, "the stack answers for itself"))
	})
	apiRun(t, stacktest.Config{Server: stack.Config{InterceptTCP: (*stack.TCPRequest).Refuse}}, func(t *testing.T, pair *stacktest.Pair) {
		if err := apiPing(t, apiGet(pair.Client.Dial("ping", "198.51.100.7"))(t), 1, ""); !errors.Is(err, os.ErrDeadlineExceeded) {
			t.Errorf("with no handler: %v", err)
		}
	})
}

func TestAPIPingCorners(t *testing.T) {
	apiRun(t, stacktest.Config{}, func(t *testing.T, pair *stacktest.Pair) {
		d := stack.Dialer{Stack: pair.Client, LocalAddr: &net.IPAddr{IP: net.IP{1, 2, 3}}}
		if _, err := d.Dial("ping", "192.0.2.2"); !errors.As(err, new(*net.AddrError)) {
			t.Errorf("from three bytes: %v", err)
		}
		for _, wildcard := range []net.IP{nil, net.IPv4zero, net.IPv6zero} {
			for _, host := range []string{"192.0.2.2", "2001:db8::2"} {
				d.LocalAddr = &net.IPAddr{IP: wildcard}
				c := apiGet(d.Dial("ping", host))(t)
				apiMust(t, apiPing(t, c, 1, ""))
				apiGet(c.Read(nil))(t)
			}
		}
	})
}
