package netstack_test

import (
	"context"
	"io"
	"net"
	"net/netip"
	"os"
	"syscall"
	"testing"
	"testing/synctest"
	"time"

	"github.com/utcp-stack/utcp/stack/netstack"
)

func TestWildcards(t *testing.T) {
	for name, c := range map[string]struct {
		ip   net.IP
		want error // over IPv6
	}{
		"none": {}, "::": {ip: net.IPv6zero},
		"0.0.0.0": {net.IP{0, 0, 0, 0}, syscall.ECONNREFUSED}, "mapped": {net.IPv4zero, syscall.ECONNREFUSED},
	} {
		bubble(t, name, func(t *testing.T) {
			client, server := newPair(t)
			l := get(server.ListenTCP(&net.TCPAddr{IP: c.ip, Port: 80}))(t)
			get(client.DialTCP(&net.TCPAddr{IP: net.ParseIP("10.0.0.2"), Port: 80}))(t)
			s := get(l.Accept())(t)
			if local, remote := s.LocalAddr().(*net.TCPAddr), s.RemoteAddr().(*net.TCPAddr); len(local.IP) != 4 || len(remote.IP) != 4 {
				t.Errorf("accepted %v from %v", local.AddrPort(), remote.AddrPort())
			}
			_, err := client.DialTCPAddrPort(at("[fd00::2]:80"))
			wantError(t, "IPv6", err, c.want)
		})
	}
}

func TestNilAddresses(t *testing.T) {
	h := newHost(t, clientAddrs, "", 1420)
	if l := get(h.ListenTCP(nil))(t); l.Addr().(*net.TCPAddr).Port == 0 {
		t.Errorf("listening on %v", l.Addr())
	}
	if c := get(h.ListenUDP(nil))(t); c.LocalAddr().(*net.UDPAddr).Port == 0 || c.RemoteAddr() != nil {
		t.Errorf("a socket from %v to %v", c.LocalAddr(), c.RemoteAddr())
	}
	_, err := h.DialTCP(nil)
	wantError(t, "DialTCP", err, syscall.ECONNREFUSED)
	if _, err := h.ListenPing(nil); err == nil {
		t.Error("an echo socket with no family")
	}
}

func TestBadDials(t *testing.T) {
	h := newHost(t, "10.0.0.1", "", 1420)
	for _, c := range [][2]string{
		{"ip", "10.0.0.2:80"}, {"tcp46", "10.0.0.2:80"}, {"tcp", "10.0.0.2"}, {"tcp", "10.0.0.2:http"}, {"udp", "10.0.0.2:65536"},
		{"udp", ":80"}, {"udp6", "10.0.0.2:80"}, {"ping4", "fd00::2"}, {"ping", "10.0.0.2:80"},
		{"tcp", "[fd00::2]:80"}, {"udp", "[fd00::2]:80"}, {"ping", "fd00::2"},
	} {
		conn, err := h.Dial(c[0], c[1])
		if _, ok := err.(*net.OpError); !ok || conn != nil { //nolint:errorlint // programs assert the type
			t.Errorf("%q gave %#v, %v", c, conn, err)
		}
	}
}

func TestDialEndsWithItsContext(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		client, _ := newPair(t)
		ctx, cancel := context.WithTimeout(t.Context(), time.Second)
		defer cancel()
		if _, err := client.DialContextTCPAddrPort(ctx, at("10.0.0.9:80")); err != context.DeadlineExceeded { //nolint:errorlint // programs compare it
			t.Errorf("got %v", err)
		}
	})
}

func TestIdleConnectionsAreSilent(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		client, server := newPair(t)
		c, s := connect(t, client, server, "[fd00::2]:80")
		synctest.Wait()
		before := client.sent.Load() + server.sent.Load()
		time.Sleep(24 * time.Hour)
		if after := client.sent.Load() + server.sent.Load(); after != before {
			t.Errorf("%d packets", after-before)
		}
		transfer(t, c, s)
	})
}

func TestCloseEndsReadsWithEOF(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		client, server := newPair(t)
		copied, _ := connect(t, client, server, "10.0.0.2:80")
		time.AfterFunc(time.Second, func() { copied.Close() })
		get(io.Copy(io.Discard, copied))(t)

		tcp, _ := connect(t, client, server, "10.0.0.2:80")
		for _, c := range []net.Conn{tcp, get(client.Dial("udp", "10.0.0.2:80"))(t)} {
			time.AfterFunc(time.Second, func() { c.Close() })
			_, err := c.Read(make([]byte, 1))
			wantError(t, "Read", err, io.EOF)
			must(t, c.Close())
		}
	})
}

// closingWriter closes the source of a copy, and fails as a closed connection would.
type closingWriter struct{ source io.Closer }

func (w closingWriter) Write([]byte) (int, error) {
	w.source.Close()
	return 0, &net.OpError{Op: "write", Err: net.ErrClosed}
}

func TestCopyReportsItsWritersError(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		client, server := newPair(t)
		c, s := connect(t, client, server, "10.0.0.2:80")
		get(s.Write([]byte("lost")))(t)
		_, err := io.Copy(closingWriter{c}, c)
		wantError(t, "Copy", err, net.ErrClosed)
	})
}

func TestShutdownEndsAccept(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		l := get(newHost(t, clientAddrs, "", 1420).ListenTCP(nil))(t)
		time.AfterFunc(time.Second, l.Shutdown)
		_, err := l.Accept()
		wantError(t, "Accept", err, net.ErrClosed)
		must(t, l.Close())
	})
}

func TestUDP(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		client, server := newPair(t)
		s, buf := get(server.ListenUDP(&net.UDPAddr{Port: 7}))(t), make([]byte, 10)
		peer := &net.UDPAddr{IP: net.ParseIP("10.0.0.3"), Port: 7}
		c := get(client.DialUDP(&net.UDPAddr{Port: 1000}, peer))(t)
		for _, to := range []net.Addr{nil, peer, c.RemoteAddr()} {
			get(c.WriteTo([]byte("hello"), to))(t)
			n, from, err := s.ReadFrom(buf)
			if must(t, err); from.(*net.UDPAddr).AddrPort() != at("10.0.0.1:1000") {
				t.Errorf("from %v", from.(*net.UDPAddr).AddrPort())
			}
			get(s.WriteTo(buf[:n], from))(t)
			if n := get(c.Read(buf))(t); string(buf[:n]) != "hello" {
				t.Errorf("got %q", buf[:n])
			}
		}
		_, err := c.WriteTo(nil, &net.UDPAddr{IP: peer.IP, Port: 8})
		wantError(t, "to another port", err, net.ErrWriteToConnected)
		_, err = s.WriteTo(nil, nil)
		wantError(t, "to no one", err, syscall.EDESTADDRREQ)
	})
}

// echoRequest has the sequence number 7 and the data "data".
func echoRequest(to netip.Addr) []byte {
	if to.Unmap().Is4() {
		return []byte("\x08\x00\x00\x00\x00\x00\x00\x07data")
	}
	return []byte("\x80\x00\x00\x00\x00\x00\x00\x07data")
}

func expectReply(t *testing.T, c *netstack.PingConn, host netip.Addr) {
	t.Helper()
	buf := make([]byte, 100)
	must(t, c.SetDeadline(time.Now().Add(time.Second)))
	n, from, err := c.ReadFrom(buf)
	if must(t, err); from.(*netstack.PingAddr).Addr() != host.Unmap() || string(buf[6:n]) != "\x00\x07data" {
		t.Errorf("got %q from %v", buf[:n], from)
	}
}

func TestPing(t *testing.T) {
	for host, network := range map[string]string{"10.0.0.2": "ping4", "::ffff:10.0.0.2": "ping4", "fd00::2": "ping6", "10.0.0.1": "ping4"} {
		bubble(t, host, func(t *testing.T) {
			client, _ := newPair(t)
			to := ip(host)
			c := get(client.Dial("ping", host))(t).(*netstack.PingConn)
			if local := c.LocalAddr().(netstack.PingAddr); local.Network() != network || c.RemoteAddr().String() != to.Unmap().String() {
				t.Errorf("%s from %v to %v", local.Network(), local, c.RemoteAddr())
			}
			for range 2 { // the second write comes after the deadline
				get(c.Write(echoRequest(to)))(t)
				expectReply(t, c, to)
				if _, err := c.Read(nil); err != os.ErrDeadlineExceeded { //nolint:errorlint // programs compare it
					t.Errorf("with no reply: %v", err)
				}
			}
			l := get(client.ListenPingAddr(c.LocalAddr().(netstack.PingAddr).Addr()))(t)
			for _, addr := range []net.Addr{c.RemoteAddr(), netstack.PingAddrFromAddr(to), &net.IPAddr{IP: to.AsSlice()}} {
				get(l.WriteTo(echoRequest(to), addr))(t)
				expectReply(t, l, to)
			}
			_, err := l.WriteTo(echoRequest(to), &net.UDPAddr{IP: to.AsSlice()})
			wantError(t, "a UDP address", err, syscall.EINVAL)
		})
	}
}

func TestDialledPingHearsOnlyItsHost(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		client, server := newPair(t)
		c := get(client.DialPingAddr(ip("10.0.0.1"), ip("10.0.0.2")))(t)
		for _, to := range addrs("10.0.0.3 10.0.0.2") {
			get(c.WriteTo(echoRequest(to), netstack.PingAddrFromAddr(to)))(t)
		}
		expectReply(t, c, ip("10.0.0.2"))
		if synctest.Wait(); server.sent.Load() != 2 {
			t.Errorf("%d replies were sent", server.sent.Load())
		}
		_, err := client.DialPingAddr(ip("10.0.0.1"), ip("fd00::2"))
		wantError(t, "two families", err, syscall.EAFNOSUPPORT)
	})
}
