package stack_test

import (
	"errors"
	"io"
	"net"
	"net/netip"
	"strings"
	"syscall"
	"testing"
	"time"

	"go.uber.org/goleak"
	"golang.org/x/net/nettest"

	"github.com/utcp-stack/utcp/stack"
	"github.com/utcp-stack/utcp/stack/stacktest"
	"github.com/utcp-stack/utcp/tcp"
	"github.com/utcp-stack/utcp/tun"
	"github.com/utcp-stack/utcp/tun/netem"
)

// nettest runs subtests and sleeps, so it cannot be in a synctest bubble.
func TestAPIConnConformance(t *testing.T) {
	for _, c := range []struct {
		name, address string
		loss          float64
	}{{"IPv4", apiServer4, 0}, {"IPv6", apiServer6, 0}, {"loopback", "127.0.0.1:80", 0}, {"loss", apiServer4, 0.01}} {
		t.Run(c.name, func(t *testing.T) {
			t.Parallel()
			pair := stacktest.New(t, stacktest.Config{Path: netem.Path{Loss: c.loss}})
			server := pair.Server
			if c.name == "loopback" {
				server = pair.Client
			}
			l := apiGet(server.Listen("tcp", c.address))(t)
			nettest.TestConn(t, func() (c1, c2 net.Conn, stop func(), err error) {
				if c1, err = pair.Client.Dial("tcp", c.address); err == nil {
					c2, err = l.Accept()
				}
				return c1, c2, func() { c1.Close(); c2.Close() }, err
			})
			forward, _ := pair.Link.Stats()
			if (forward.Lost > 0) != (c.loss > 0) || (forward.Packets == 0) != (server == pair.Client) {
				t.Errorf("the link carried %d packets and lost %d", forward.Packets, forward.Lost)
			}
		})
	}
}

func TestAPIConfigErrors(t *testing.T) {
	addrs := func(text string) []netip.Addr { return []netip.Addr{netip.MustParseAddr(text)} }
	good := addrs("192.0.2.1")
	for want, cfg := range map[string]stack.Config{
		"Config.Addrs is empty":         {},
		"the zero netip.Addr":           {Addrs: []netip.Addr{{}}},
		"127.0.0.1 cannot be":           {Addrs: addrs("127.0.0.1")},
		"224.0.0.1 cannot be":           {Addrs: addrs("224.0.0.1")},
		"the MTU is 100":                {Addrs: good, MTU: 100},
		"2001:db8::1 needs 1280":        {Addrs: addrs("2001:db8::1"), MTU: 1000},
		"Config.DNS[0] is 0.0.0.0":      {Addrs: good, DNS: addrs("0.0.0.0")},
		"Config.MemoryLimit is 1 bytes": {Addrs: good, MemoryLimit: 1},
		"Config.BusyPoll is negative":   {Addrs: good, BusyPoll: -1},
		"Config.Broadcasts[0] is ::1":   {Addrs: good, Broadcasts: addrs("::1")},
		"Config.InterceptGroups[0] is":  {Addrs: good, InterceptGroups: addrs("224.0.0.251")},
		"Limits.UDPIdle is negative":    {Addrs: good, Limits: stack.Limits{UDPIdle: -1}},
		"Config.TCP: MSS is 1":          {Addrs: good, TCP: tcp.Config{MSS: 1}},
	} {
		dev, _ := tun.Pipe(0)
		if _, err := stack.New(dev, cfg); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want an error with %q", err, want)
		}
		if _, err := dev.Write([][]byte{{0}}, 0); err != nil {
			t.Errorf("%s: the device is no longer the caller's: %v", want, err)
		}
	}
}

func TestAPICallErrors(t *testing.T) {
	apiRun(t, stacktest.Config{}, func(t *testing.T, pair *stacktest.Pair) {
		s, bad := pair.Client, &tcp.Config{InitialWindow: -1}
		errorOf := func(_ any, err error) error { return err }
		for _, c := range []struct {
			want string
			err  error
		}{
			{"the device is nil", errorOf(stack.New(nil, stack.Config{}))},
			{"Stack field is nil", errorOf(new(stack.Dialer).Dial("tcp", apiServer4))},
			{"Stack field is nil", errorOf(new(stack.Dialer).DialTCP(t.Context(), "tcp", netip.AddrPort{}, netip.AddrPort{}))},
			{"Stack field is nil", errorOf(new(stack.ListenConfig).Listen(t.Context(), "tcp", ":80"))},
			{"InitialWindow is -1", errorOf((&stack.Dialer{Stack: s, TCP: bad}).Dial("tcp", apiServer4))},
			{"InitialWindow is -1", errorOf((&stack.ListenConfig{Stack: s, TCP: bad}).Listen(t.Context(), "tcp", ":80"))},
			{"Backlog is -1", errorOf((&stack.ListenConfig{Stack: s, Backlog: -1}).Listen(t.Context(), "tcp", ":80"))},
			{"unknown network unix", errorOf(s.Dial("unix", "socket"))},
		} {
			if c.err == nil || !strings.Contains(c.err.Error(), c.want) {
				t.Errorf("got %v, want an error with %q", c.err, c.want)
			}
		}
	})
}

func TestAPIDefaultKeepAlive(t *testing.T) {
	apiRun(t, stacktest.Config{}, func(t *testing.T, pair *stacktest.Pair) {
		client, server := apiConnect(t, pair.Client, pair.Server, apiServer4)
		began := time.Now()
		apiMust(t, pair.Link.Set(netem.Path{Loss: 1}, netem.Path{Loss: 1}))
		for _, c := range []net.Conn{client, server} {
			// Go's defaults: 15 s of silence, and then nine probes 15 s apart.
			if _, err := c.Read(make([]byte, 1)); !errors.Is(err, syscall.ETIMEDOUT) || time.Since(began).Round(time.Second) != 150*time.Second {
				t.Errorf("got %v after %v, want ETIMEDOUT after 150 s", err, time.Since(began))
			}
		}
	})
}

// A datagram that is larger than the copy's first buffer must not be cut.
func TestAPIReadFromKeepsDatagrams(t *testing.T) {
	apiRun(t, stacktest.Config{}, func(t *testing.T, pair *stacktest.Pair) {
		client, server := apiConnect(t, pair.Client, pair.Server, apiServer4)
		source := apiGet(pair.Client.ListenUDP("udp", &net.UDPAddr{Port: 53}))(t)
		apiGet(source.WriteToUDP(apiData(9000), &net.UDPAddr{Port: 53}))(t)
		apiMust(t, source.SetDeadline(time.Now().Add(time.Second)))
		if n, _ := client.ReadFrom(source); n != 9000 {
			t.Fatalf("copied %d bytes of 9000", n)
		}
		apiGet(io.ReadFull(server, make([]byte, 9000)))(t)
	})
}

func TestAPIReadAndWriteDoNotAllocate(t *testing.T) {
	pair := stacktest.New(t, stacktest.Config{})
	client, server := apiConnect(t, pair.Client, pair.Server, apiServer4)
	apiTransfer(t, client, server, 1000)
	apiGet(client.Write(make([]byte, 1000)))(t)
	p := make([]byte, 1)
	apiGet(server.Read(p))(t)
	if n := testing.AllocsPerRun(500, func() { apiGet(server.Read(p))(t); apiGet(server.Write(nil))(t) }); n > 0 {
		t.Errorf("%v allocations for a Read and a Write", n)
	}
}

func TestAPICloseEndsCallsAndGoroutines(t *testing.T) {
	defer goleak.VerifyNone(t, goleak.IgnoreCurrent())
	pair := stacktest.New(t, stacktest.Config{})
	defer pair.Link.Close()
	defer pair.Server.Close()
	s := pair.Client
	c, _ := apiConnect(t, s, pair.Server, apiServer4)
	l, udp := apiGet(s.Listen("tcp", ":80"))(t), apiGet(s.ListenUDP("udp", nil))(t)
	apiMust(t, c.SetWriteBuffer(4096))
	calls := []func() error{
		func() error { _, err := c.Read(make([]byte, 1)); return err },
		func() error { _, err := c.Write(make([]byte, 4<<20)); return err },
		func() error { _, err := l.Accept(); return err },
		func() error { _, err := udp.Read(make([]byte, 1)); return err },
		func() error { _, err := s.Dial("tcp", "192.0.2.99:80"); return err },
	}
	results := make(chan error)
	for _, call := range calls {
		go func() { results <- call() }()
	}
	apiConnect(t, s, pair.Server, apiServer6) // time for them to block, though either order must work
	apiMust(t, s.Close())
	for range calls {
		if err := <-results; !errors.Is(err, net.ErrClosed) {
			t.Errorf("got %v, want net.ErrClosed", err)
		}
	}
	if _, err := s.Listen("tcp", ":81"); !errors.Is(err, net.ErrClosed) {
		t.Errorf("Listen after Close: %v", err)
	}
	apiMust(t, s.Close())
}
