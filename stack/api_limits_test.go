package stack_test

import (
	"errors"
	"io"
	"net"
	"net/netip"
	"os"
	"strings"
	"sync"
	"sync/atomic"
	"syscall"
	"testing"
	"testing/synctest"
	"time"

	"github.com/utcp-stack/utcp/stack"
	"github.com/utcp-stack/utcp/stack/stacktest"
)

var apiFlooder, apiBystander = netip.MustParseAddr("192.0.2.1"), netip.MustParseAddr("192.0.2.77")

func apiTwoClients(server stack.Config) stacktest.Config {
	return stacktest.Config{Client: stack.Config{Addrs: []netip.Addr{apiFlooder, apiBystander}}, Server: server}
}

func TestAPIFullFlowTableGivesUpTheIdlestOfTheGreediest(t *testing.T) {
	const limit = 50
	var flows, running atomic.Int32
	cfg := apiTwoClients(stack.Config{Limits: stack.Limits{UDPFlows: limit, UDPIdle: time.Hour}, InterceptUDP: func(c *stack.UDPConn) {
		defer c.Close()
		flows.Add(1)
		running.Add(1)
		defer running.Add(-1)
		if _, err := io.Copy(c, c); !errors.Is(err, syscall.ETIMEDOUT) && !errors.Is(err, net.ErrClosed) {
			t.Errorf("a flow ended with %v", err)
		}
	}})
	apiRun(t, cfg, func(t *testing.T, pair *stacktest.Pair) {
		dial := func(from netip.Addr, port uint16) net.Conn {
			c := apiGet(pair.Client.DialUDP("udp", net.UDPAddrFromAddrPort(netip.AddrPortFrom(from, port)), apiUDP(apiElsewhere[0])))(t)
			apiTransfer(t, c, c, 10)
			return c
		}
		quiet, busy := dial(apiBystander, 1), dial(apiFlooder, 1)
		const queries = 10 * limit
		for i := range uint16(queries) {
			dial(apiFlooder, 2+i)
			if time.Sleep(time.Second); i%10 == 0 {
				apiTransfer(t, busy, busy, 10)
			}
		}
		apiTransfer(t, quiet, quiet, 10)
		if st := pair.Server.Stats(); flows.Load() != queries+2 || running.Load() != limit || st.Evictions != queries+2-limit || len(st.Drops) != 0 {
			t.Errorf("%d flows in all, %d now; %d evictions, drops %v", flows.Load(), running.Load(), st.Evictions, st.Drops)
		}
		if time.Sleep(time.Hour + time.Second); running.Load() != 0 {
			t.Errorf("%d outlived their idle time", running.Load())
		}
	})
}

func TestAPIDialsToADeadHostLockNoOneOut(t *testing.T) {
	const limit = 100
	for name, deadHost := range map[string]func(*stack.TCPRequest){
		"the handler heeds its context": func(r *stack.TCPRequest) { <-r.Context().Done() },
		"it does not":                   func(*stack.TCPRequest) { time.Sleep(30 * time.Second) },
	} {
		cfg := apiTwoClients(stack.Config{Limits: stack.Limits{Requests: limit}, InterceptTCP: func(r *stack.TCPRequest) {
			if r.Destination().Port() == 81 {
				deadHost(r)
			} else if c, err := r.Accept(); err == nil {
				c.Close()
			}
		}})
		apiRun(t, cfg, func(t *testing.T, pair *stacktest.Pair) {
			dial := func(from netip.Addr, port string) error {
				d := stack.Dialer{Stack: pair.Client, Timeout: 900 * time.Millisecond, LocalAddr: &net.TCPAddr{IP: from.AsSlice()}}
				_, err := d.Dial("tcp", "198.51.100.9:"+port)
				return err
			}
			for i := range 10 * limit {
				go func() {
					if err := dial(apiFlooder, "81"); !errors.Is(err, os.ErrDeadlineExceeded) {
						t.Errorf("%s: a dial that made way got %v", name, err)
					}
				}()
				if time.Sleep(50 * time.Millisecond); i%20 == 0 {
					apiMust(t, errors.Join(dial(apiBystander, "80"), dial(apiFlooder, "80")))
				}
			}
			if time.Sleep(time.Minute); pair.Server.Stats().Evictions < 8*limit {
				t.Errorf("%s: only %d made way", name, pair.Server.Stats().Evictions)
			}
		})
	}
}

func TestAPIBurstOfDialsAboveTheLimitAllConnect(t *testing.T) {
	cfg := stacktest.Config{Server: stack.Config{Limits: stack.Limits{Requests: 20}, InterceptTCP: func(r *stack.TCPRequest) {
		time.Sleep(1500 * time.Millisecond) // longer than the gap before a second SYN
		_, _ = r.Accept()                   // the dial shows a failure
	}}}
	apiRun(t, cfg, func(t *testing.T, pair *stacktest.Pair) {
		var dials sync.WaitGroup
		for range 60 {
			dials.Go(func() {
				if _, err := (&stack.Dialer{Stack: pair.Client, Timeout: 20 * time.Second}).Dial("tcp", apiElsewhere[0]); err != nil {
					t.Error(err)
				}
			})
		}
		if dials.Wait(); pair.Server.Stats().Drops["intercept-limit"] == 0 {
			t.Error("the limit was never reached")
		}
	})
}

func TestAPINewDialFromThePortOfAnAbandonedRequestIsANewRequest(t *testing.T) {
	var calls atomic.Int32
	cfg := stacktest.Config{Server: stack.Config{InterceptTCP: func(r *stack.TCPRequest) {
		if calls.Add(1) == 1 {
			<-r.Context().Done()
		} else {
			_, _ = r.Accept() // the dial shows a failure
		}
	}}}
	apiRun(t, cfg, func(t *testing.T, pair *stacktest.Pair) {
		d := stack.Dialer{Stack: pair.Client, Timeout: 500 * time.Millisecond, LocalAddr: &net.TCPAddr{Port: 4000}}
		if _, err := d.Dial("tcp", apiElsewhere[0]); err == nil {
			t.Fatal("the first dial was answered")
		}
		apiGet(d.Dial("tcp", apiElsewhere[0]))(t)
	})
}

func TestAPIPingFloodLeavesRoomForOthers(t *testing.T) {
	cfg := apiTwoClients(stack.Config{Limits: stack.Limits{Requests: 10, RequestTimeout: time.Minute}, InterceptPing: func(r *stack.PingRequest) {
		if r.Source() == apiBystander {
			r.Reply()
		} else {
			<-r.Context().Done()
		}
	}})
	apiRun(t, cfg, func(t *testing.T, pair *stacktest.Pair) {
		dial := func(from netip.Addr) net.Conn {
			return apiGet((&stack.Dialer{Stack: pair.Client, LocalAddr: &net.IPAddr{IP: from.AsSlice()}}).Dial("ping", "198.51.100.7"))(t)
		}
		flood := dial(apiFlooder)
		for i := range 30 {
			apiGet(flood.Write(apiEcho("", i, "")))(t)
		}
		apiMust(t, apiPing(t, dial(apiBystander), 1, ""))
		time.Sleep(time.Minute + time.Second)
		if st := pair.Server.Stats(); st.Drops["intercept-limit"] != 20 || st.Evictions != 1 || st.Memory != 0 {
			t.Errorf("drops %v, %d evictions, %d bytes held", st.Drops, st.Evictions, st.Memory)
		}
	})
}

func TestAPIOrphansOfOnePeerDoNotCostAnotherItsData(t *testing.T) {
	apiRun(t, apiTwoClients(stack.Config{Limits: stack.Limits{Orphans: 10}}), func(t *testing.T, pair *stacktest.Pair) {
		l := apiGet(pair.Server.Listen("tcp", ":80"))(t)
		orphan := func(from netip.Addr) net.Conn {
			c := apiGet((&stack.Dialer{Stack: pair.Client, LocalAddr: &net.TCPAddr{IP: from.AsSlice()}}).Dial("tcp", apiServer4))(t)
			apiMust(t, c.(*stack.TCPConn).SetReadBuffer(4000))
			server := apiGet(l.Accept())(t)
			apiGet(server.Write(make([]byte, 200_000)))(t)
			apiMust(t, server.Close())
			time.Sleep(time.Second)
			return c
		}
		early, first := orphan(apiBystander), orphan(apiFlooder)
		for range 20 {
			orphan(apiFlooder)
		}
		late := orphan(apiBystander)
		if _, err := io.ReadAll(first); !errors.Is(err, syscall.ECONNRESET) || pair.Server.Stats().Orphans != 10 {
			t.Errorf("the greedy peer's oldest got %v, and there are %d", err, pair.Server.Stats().Orphans)
		}
		for _, c := range []net.Conn{early, late} {
			if got := apiGet(io.ReadAll(c))(t); len(got) != 200_000 {
				t.Errorf("the other peer got %d bytes", len(got))
			}
		}
	})
}

// apiFrom returns a dialler with that source address.
func apiFrom(s *stack.Stack, network string, from netip.Addr) *stack.Dialer {
	local := map[string]net.Addr{"tcp": &net.TCPAddr{IP: from.AsSlice()}, "udp": &net.UDPAddr{IP: from.AsSlice()}, "ping": &net.IPAddr{IP: from.AsSlice()}}
	return &stack.Dialer{Stack: s, Timeout: 900 * time.Millisecond, LocalAddr: local[network]}
}

func TestAPIStuckHandlersAreBoundedAndLockNoOneOut(t *testing.T) {
	const limit = 10
	for _, network := range []string{"tcp", "udp"} {
		synctest.Test(t, func(t *testing.T) {
			var stuck, served atomic.Int32
			end := make(chan struct{})
			defer close(end)
			handle := func(from netip.Addr) {
				if from == apiBystander {
					served.Add(1)
				} else {
					stuck.Add(1)
					<-end
				}
			}
			pair := stacktest.New(t, apiTwoClients(stack.Config{
				Limits:       stack.Limits{Requests: limit, UDPFlows: limit},
				InterceptTCP: func(r *stack.TCPRequest) { handle(r.Source().Addr()) },
				InterceptUDP: func(c *stack.UDPConn) { handle(c.RemoteAddr().(*net.UDPAddr).AddrPort().Addr()) },
			}))
			ask := func(from netip.Addr) {
				if c, err := apiFrom(pair.Client, network, from).Dial(network, apiElsewhere[0]); err == nil {
					apiGet(c.Write(nil))(t)
					time.Sleep(time.Second)
				}
			}
			for range 20 * limit {
				ask(apiFlooder)
			}
			if ask(apiBystander); served.Load() != 1 || stuck.Load() <= limit || stuck.Load() > 8*limit {
				t.Errorf("%s: %d calls are stuck, and the other client was served %d times", network, stuck.Load(), served.Load())
			}
		})
	}
}

func TestAPIPingsToADeadHostLeaveMemoryForOthers(t *testing.T) {
	const limit = 1 << 20
	cfg := apiTwoClients(stack.Config{MemoryLimit: limit, InterceptPing: func(r *stack.PingRequest) {
		if r.Source() == apiBystander {
			r.Reply()
		} else {
			<-r.Context().Done()
		}
	}})
	apiRun(t, cfg, func(t *testing.T, pair *stacktest.Pair) {
		flood, data := apiGet(apiFrom(pair.Client, "ping", apiFlooder).Dial("ping", "198.51.100.7"))(t), strings.Repeat("x", 1400)
		for i := range 1000 {
			apiGet(flood.Write(apiEcho("", i, data)))(t)
			synctest.Wait()
		}
		if st := pair.Server.Stats(); st.Memory == 0 || st.Memory > limit/8 {
			t.Errorf("they hold %d bytes", st.Memory)
		}
		apiMust(t, apiPing(t, apiGet(apiFrom(pair.Client, "ping", apiBystander).Dial("ping", "198.51.100.7"))(t), 1, data))
	})
}

func TestAPIWhatHasMadeWayIsNotRefused(t *testing.T) {
	var refused atomic.Int32
	cfg := apiTwoClients(stack.Config{
		Limits: stack.Limits{Requests: 1, UDPFlows: 1},
		InterceptPing: func(r *stack.PingRequest) {
			<-r.Context().Done()
			r.RefuseWith(stack.HostUnreachable)
			refused.Add(1)
		},
		InterceptUDP: func(c *stack.UDPConn) {
			_, _ = io.Copy(io.Discard, c) // until it makes way
			_ = c.Refuse()
			refused.Add(1)
		},
	})
	for network, address := range map[string]string{"ping": "198.51.100.7", "udp": apiElsewhere[0]} {
		apiRun(t, cfg, func(t *testing.T, pair *stacktest.Pair) {
			before := refused.Load()
			for range 2 {
				apiGet(apiGet(pair.Client.Dial(network, address))(t).Write(apiEcho("", 1, "")))(t)
				time.Sleep(5 * time.Second)
			}
			if _, back := pair.Link.Stats(); refused.Load() != before+1 || back.Packets != 0 {
				t.Errorf("%s: %d refusals sent %d packets", network, refused.Load()-before, back.Packets)
			}
		})
	}
}

func TestAPIUnreadFlowsKeepToASmallLimit(t *testing.T) {
	const limit = 2 << 20
	apiRun(t, stacktest.Config{Server: stack.Config{MemoryLimit: limit, InterceptUDP: func(*stack.UDPConn) {}}}, func(t *testing.T, pair *stacktest.Pair) {
		c, to := apiGet(pair.Client.ListenPacket("udp", ":0"))(t), apiUDP(apiElsewhere[0])
		for to.Port = 1; to.Port < 2000; to.Port++ {
			apiGet(c.WriteTo(make([]byte, 1400), to))(t)
			synctest.Wait()
		}
		if st := pair.Server.Stats(); st.Memory > limit || st.Evictions == 0 {
			t.Errorf("%d bytes are held, after %d evictions", st.Memory, st.Evictions)
		}
	})
}
