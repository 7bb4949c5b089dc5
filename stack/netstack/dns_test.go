package netstack_test

import (
	"context"
	"encoding/binary"
	"errors"
	"io"
	"net"
	"net/netip"
	"slices"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"golang.org/x/net/dns/dnsmessage"
)

// A nameServer gives every name the addresses 10.0.0.2 and fd00::9, of which only the first is a host's.
type nameServer struct {
	mu    sync.Mutex
	asked []string
}

// A script may send other messages first, and returns what to send for a right answer, or nil.
type script func(answer []byte, network string, client net.Addr) []byte

func (s *nameServer) answer(query []byte, network string) []byte {
	var m dnsmessage.Message
	if m.Unpack(query) != nil {
		return nil
	}
	q := m.Questions[0]
	s.mu.Lock()
	s.asked = append(s.asked, network+" "+q.Name.String())
	s.mu.Unlock()
	var body dnsmessage.ResourceBody = &dnsmessage.AResource{A: ip("10.0.0.2").As4()}
	if q.Type == dnsmessage.TypeAAAA {
		body = &dnsmessage.AAAAResource{AAAA: ip("fd00::9").As16()}
	}
	alias := dnsmessage.MustNewName("alias.test.")
	m.Response, m.RecursionAvailable, m.Answers = true, true, []dnsmessage.Resource{
		{Header: dnsmessage.ResourceHeader{Name: q.Name, Class: q.Class}, Body: &dnsmessage.CNAMEResource{CNAME: alias}},
		{Header: dnsmessage.ResourceHeader{Name: alias, Class: q.Class}, Body: body},
	}
	packed, _ := m.Pack() // the client sees any failure
	return packed
}

func (s *nameServer) expect(t *testing.T, want ...string) {
	t.Helper()
	s.mu.Lock()
	defer s.mu.Unlock()
	if !slices.Equal(s.asked, want) {
		t.Errorf("the server was asked %q, want %q", s.asked, want)
	}
}

// serveDNS returns the server's UDP socket too.
func serveDNS(t *testing.T, h *host, addr string, change script) (*nameServer, net.PacketConn) {
	s, where := new(nameServer), netip.AddrPortFrom(ip(addr), 53)
	udp, l := get(h.ListenUDPAddrPort(where))(t), get(h.ListenTCPAddrPort(where))(t)
	go func() {
		for buf := make([]byte, 512); ; {
			n, from, err := udp.ReadFrom(buf)
			if err != nil {
				return
			}
			if answer := change(s.answer(buf[:n], "udp"), "udp", from); answer != nil {
				_, _ = udp.WriteTo(answer, from)
			}
		}
	}()
	go func() {
		for c, err := l.Accept(); err == nil; c, err = l.Accept() {
			var size uint16
			_ = binary.Read(c, binary.BigEndian, &size)
			query, _ := io.ReadAll(io.LimitReader(c, int64(size)))
			if answer := change(s.answer(query, "tcp"), "tcp", nil); answer != nil {
				_, _ = c.Write(append(binary.BigEndian.AppendUint16(nil, uint16(len(answer))), answer...))
			}
		}
	}()
	return s, udp
}

// The places in a message: RFC 1035 section 4.1.
const flagsAt, codeAt, answersAt, nameAt = 2, 3, 7, 13

func honest(answer []byte, _ string, _ net.Addr) []byte { return answer }
func silent([]byte, string, net.Addr) []byte            { return nil }

// empty answers with no record, and with that byte for RA and the code.
func empty(code byte) script {
	return func(answer []byte, _ string, _ net.Addr) []byte {
		answer[codeAt], answer[answersAt] = code, 0
		return answer
	}
}

// truncating cuts an answer over UDP within a record.
func truncating(overTCP script) script {
	return func(answer []byte, network string, _ net.Addr) []byte {
		if network == "tcp" {
			return overTCP(answer, network, nil)
		}
		answer[flagsAt] |= 2
		return answer[:len(answer)-2]
	}
}

func expectHost(t *testing.T, h *host, name, want string) {
	t.Helper()
	if got := strings.Join(get(h.LookupHost(name))(t), " "); got != want {
		t.Errorf("%s is %q, want %q", name, got, want)
	}
}

func lookupError(ctx context.Context, t *testing.T, h *host, name string) *net.DNSError {
	t.Helper()
	got, err := h.LookupContextHost(ctx, name)
	failure, ok := errors.AsType[*net.DNSError](err)
	if !ok || got != nil {
		t.Fatalf("%q gave %v, %v", name, got, err)
	}
	return failure
}

func TestLookupIsForTheStacksFamilies(t *testing.T) {
	for _, c := range [][3]string{
		{"10.0.0.1", "::ffff:10.0.0.2", "10.0.0.2"}, {"fd00::1", "fd00::2", "fd00::9"}, {clientAddrs, "10.0.0.2", "fd00::9 10.0.0.2"},
	} {
		bubble(t, c[0], func(t *testing.T) {
			client, server := withServer(t, newHost(t, c[0], c[1], 1420))
			serveDNS(t, server, c[1], honest)
			expectHost(t, client, "peer.test", c[2])
		})
	}
}

func TestNamesAreSentAsTheyAre(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		client, server := withServer(t, newHost(t, "10.0.0.1", "10.0.0.2", 1420))
		s, _ := serveDNS(t, server, "10.0.0.2", honest)
		longest := strings.Repeat(strings.Repeat("a", 63)+".", 4)[:253]
		for _, name := range []string{"localhost", "_Peer-1", "peer.test.", longest} { // every hosts file has the first
			expectHost(t, client, name, "10.0.0.2")
		}
		expectHost(t, client, "fe80::1%eth0", "fe80::1")
		for _, name := range []string{"", ".", "a..b", "a..", "-a", "a b", "é", "10.0.0", strings.Repeat("a", 64), longest + "a"} {
			if err := lookupError(t.Context(), t, client, name); !err.IsNotFound {
				t.Errorf("%q: %v", name, err)
			}
		}
		s.expect(t, "udp localhost.", "udp _Peer-1.", "udp peer.test.", "udp "+longest+".")
	})
}

func TestNoServerMeansNoNames(t *testing.T) {
	if err := lookupError(t.Context(), t, newHost(t, clientAddrs, "", 1420), "localhost"); !strings.Contains(err.Err, "no DNS server") {
		t.Errorf("got %v", err)
	}
}

func TestFailover(t *testing.T) {
	for name, c := range map[string]struct {
		first script
		took  time.Duration
		asked []string
	}{
		"silent":        {silent, 5 * time.Second, []string{"udp a."}},
		"failing":       {empty(0x82), 0, []string{"udp a."}},
		"refusing":      {empty(0x85), 0, []string{"udp a."}},
		"referring":     {empty(0), 0, []string{"udp a."}},
		"malformed":     {func(a []byte, _ string, _ net.Addr) []byte { return a[:len(a)-2] }, 0, []string{"udp a."}},
		"silent by TCP": {truncating(silent), 5 * time.Second, []string{"udp a.", "tcp a."}},
	} {
		bubble(t, name, func(t *testing.T) {
			client, server := withServer(t, newHost(t, "10.0.0.1", "fd00::2 10.0.0.2 10.0.0.3", 1420))
			first, _ := serveDNS(t, server, "10.0.0.2", c.first)
			second, _ := serveDNS(t, server, "10.0.0.3", truncating(honest))
			start := time.Now()
			expectHost(t, client, "a", "10.0.0.2")
			if took := time.Since(start).Round(time.Second); took != c.took {
				t.Errorf("it took %v", took)
			}
			first.expect(t, c.asked...)
			second.expect(t, "udp a.", "tcp a.")
		})
	}
}

func TestLookupErrors(t *testing.T) {
	for name, c := range map[string]struct {
		server                      script
		asked                       int
		missing, timeout, temporary bool
	}{
		"no name":    {server: empty(0x83), asked: 1, missing: true},
		"no address": {server: empty(0x80), asked: 1, missing: true},
		"failing":    {server: empty(0x82), asked: 2, temporary: true},
		"refusing":   {server: empty(0x85), asked: 2},
		"silent":     {server: silent, asked: 2, timeout: true, temporary: true},
	} {
		bubble(t, name, func(t *testing.T) {
			client, server := withServer(t, newHost(t, clientAddrs, "10.0.0.2", 1420))
			s, _ := serveDNS(t, server, "10.0.0.2", c.server)
			err := lookupError(t.Context(), t, client, "a")
			if err.IsNotFound != c.missing || err.IsTimeout != c.timeout || err.IsTemporary != c.temporary || err.Server != "10.0.0.2" {
				t.Errorf("got %#v", err)
			}
			s.expect(t, slices.Repeat([]string{"udp a."}, 2*c.asked)...)
		})
	}
}

func TestForgedAnswersArePassedOver(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		client, server := withServer(t, newHost(t, "10.0.0.1", "10.0.0.2", 1420))
		sockets := make(chan net.PacketConn, 1)
		otherHost, otherPort := get(server.ListenUDPAddrPort(at("10.0.0.3:53")))(t), get(server.ListenUDPAddrPort(at("10.0.0.2:54")))(t)
		s, udp := serveDNS(t, server, "10.0.0.2", func(answer []byte, _ string, to net.Addr) []byte {
			udp := <-sockets
			forge := func(from net.PacketConn, at int, flip byte) {
				for _, code := range []byte{0, 2, 3} {
					forged := slices.Clone(answer)
					forged[len(forged)-1] = 66
					forged[codeAt] |= code
					forged[at] ^= flip
					_, _ = from.WriteTo(forged, to)
				}
			}
			forge(udp, 1, 1)          // the ID
			forge(udp, flagsAt, 0x80) // a query
			forge(udp, nameAt, 2)
			forge(udp, nameAt+3, 2) // the type
			forge(udp, nameAt+5, 2) // the class
			forge(otherHost, 0, 0)
			forge(otherPort, 0, 0)
			_, _ = udp.WriteTo(answer[:5], to)
			answer[nameAt] = 'A' // a server need not keep the case
			return answer
		})
		sockets <- udp
		expectHost(t, client, "a", "10.0.0.2")
		s.expect(t, "udp a.")
		if synctest.Wait(); server.sent.Load() != 7*3+2 {
			t.Errorf("%d datagrams were sent", server.sent.Load())
		}
	})
}

func TestLookupEndsAtOnce(t *testing.T) {
	for name, stuck := range map[string]script{"UDP": silent, "TCP": truncating(silent)} {
		for how, want := range map[string]error{"cancelled": context.Canceled, "closed": net.ErrClosed} {
			bubble(t, name+" "+how, func(t *testing.T) {
				client, server := withServer(t, newHost(t, clientAddrs, "10.0.0.2 10.0.0.3", 1420))
				serveDNS(t, server, "10.0.0.2", stuck)
				second, _ := serveDNS(t, server, "10.0.0.3", honest)
				ctx, cancel := context.WithCancel(t.Context())
				defer cancel()
				start := time.Now()
				time.AfterFunc(time.Second, map[string]func(){"cancelled": cancel, "closed": func() { client.dev.Close() }}[how])
				wantError(t, "the lookup", lookupError(ctx, t, client, "a"), want)
				if took := time.Since(start); took != time.Second {
					t.Errorf("it took %v", took)
				}
				second.expect(t)
			})
		}
	}
}

func TestDialSharesItsTimeAmongAddresses(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		client, server := withServer(t, newHost(t, clientAddrs, "10.0.0.2", 1420))
		serveDNS(t, server, "10.0.0.2", honest)
		get(server.ListenTCP(&net.TCPAddr{Port: 80}))(t)
		for network, want := range map[string]time.Duration{"tcp": 5 * time.Second, "tcp4": 0} {
			ctx, cancel := context.WithTimeout(t.Context(), 10*time.Second)
			start := time.Now()
			c := get(client.DialContext(ctx, network, "a:80"))(t)
			if cancel(); c.RemoteAddr().String() != "10.0.0.2:80" || time.Since(start) != want {
				t.Errorf("%s reached %v after %v", network, c.RemoteAddr(), time.Since(start))
			}
		}
	})
}
