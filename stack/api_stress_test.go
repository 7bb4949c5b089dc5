package stack_test

import (
	"context"
	"io"
	"net"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/utcp-stack/utcp/stack"
)

// apiBusyGateway has tiny tables, and handlers that use all that they may. It counts their calls.
func apiBusyGateway(s *atomic.Pointer[stack.Stack], calls *[3]atomic.Int32) stack.Config {
	// The calls here may all fail, since flows make way and the stack stops.
	return stack.Config{
		Addrs: apiTwoAddrs.Server.Addrs, MemoryLimit: 1 << 20, Limits: stack.Limits{Requests: 2, UDPFlows: 2, Orphans: 1, UDPIdle: time.Millisecond},
		InterceptTCP: func(r *stack.TCPRequest) {
			if calls[0].Add(1)%4 == 0 {
				r.RefuseWith(stack.HostUnreachable)
			} else if c, err := r.Accept(); err == nil {
				_, _ = io.Copy(c, c)
				c.Close()
			}
		},
		InterceptUDP: func(c *stack.UDPConn) {
			if other, err := s.Load().DialUDP("udp", apiUDP("203.0.113.9:9"), c.RemoteAddr().(*net.UDPAddr)); err == nil {
				_, _ = other.Write(nil)
				defer other.Close()
			}
			if calls[1].Add(1)%4 != 0 {
				_, _ = io.Copy(c, c)
			}
			_ = c.Refuse()
		},
		InterceptPing: func(r *stack.PingRequest) {
			go r.Reply()
			if calls[2].Add(1)%4 == 0 {
				<-r.Context().Done()
			}
			r.RefuseWith(stack.Prohibited)
		},
	}
}

// The bubble fails the test if a goroutine is left, and the race detector does the rest.
func TestAPIBusyGatewayStopsCleanly(t *testing.T) {
	for name, stop := range map[string]func(*stack.Stack){
		"Close": func(s *stack.Stack) { s.Close() },
		"Shutdown": func(s *stack.Stack) {
			ctx, cancel := context.WithTimeout(context.Background(), time.Second)
			defer cancel()
			_ = s.Shutdown(ctx) // data is cut short
		},
	} {
		synctest.Test(t, func(t *testing.T) {
			var server atomic.Pointer[stack.Stack]
			var calls [3]atomic.Int32
			s, serverDev, err := stack.NewDirect(apiBusyGateway(&server, &calls))
			apiMust(t, err)
			server.Store(s)
			client, clientDev := apiDirect(t, "192.0.2.1")
			var all sync.WaitGroup
			for _, batch := range []int{1, 8} {
				go apiCarry(clientDev, serverDev, batch)
				go apiCarry(serverDev, clientDev, batch)
			}
			for _, at := range []string{":53", "224.0.0.251:54", "224.0.0.251:54", "203.0.113.1:55"} {
				c := apiGet(s.ListenPacket("udp", at))(t)
				all.Go(func() {
					for p := make([]byte, 5000); ; {
						n, from, err := c.ReadFrom(p)
						if err != nil {
							return
						}
						_, _ = c.WriteTo(p[:n], from)
					}
				})
			}
			const rounds = 40
			for _, to := range [][2]string{
				{"tcp", apiElsewhere[0]}, {"udp", apiElsewhere[0]}, {"ping", "198.51.100.7"}, {"udp", "192.0.2.3:53"},
				{"udp", "224.0.0.251:54"}, {"udp", "203.0.113.1:55"}, {"udp", "255.255.255.255:53"},
			} {
				for range 3 {
					all.Go(func() { apiPester(client, to[0], to[1], rounds) })
				}
			}
			for i := range rounds * 3 / 4 {
				apiMust(t, s.SetAddrs(apiTwoAddrs.Server.Addrs[i%2:]...))
				time.Sleep(time.Millisecond)
			}
			stop(s)
			all.Wait()
			if synctest.Wait(); s.Stats().Memory != 0 || s.Stats().Evictions == 0 || min(calls[0].Load(), calls[1].Load(), calls[2].Load()) == 0 {
				t.Errorf("after %s: %+v", name, s.Stats())
			}
		})
	}
}

// apiPester makes a new connection each millisecond, and sends it a message in several packets.
func apiPester(s *stack.Stack, network, address string, rounds int) {
	message := apiEcho("", 1, string(make([]byte, 4000)))
	for range rounds {
		next := time.Now().Add(time.Millisecond)
		if c, err := (&stack.Dialer{Stack: s, Deadline: next}).Dial(network, address); err == nil {
			_, _ = c.Write(message) // it may have been refused
			defer c.Close()
		}
		time.Sleep(time.Until(next))
	}
}
