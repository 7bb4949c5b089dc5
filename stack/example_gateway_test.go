package stack_test

import (
	"context"
	"errors"
	"io"
	"log"
	"net"
	"net/netip"
	"os"
	"os/signal"
	"sync"
	"syscall"
	"time"

	"golang.org/x/net/icmp"

	"github.com/utcp-stack/utcp/stack"
	"github.com/utcp-stack/utcp/tun"
)

// A whole gateway for Linux. It carries the TCP, UDP and ping that are routed to its TUN onwards over the
// machine's own sockets. Run it as root, and then send it what arrives on the interface lan0:
//
//	sysctl net.ipv4.ip_forward=1 net.ipv6.conf.all.forwarding=1
//	sysctl net.ipv4.conf.gateway0.rp_filter=2 net.ipv4.ping_group_range="0 0"
//	ip rule add iif lan0 table 100                # and both again with ip -6
//	ip route add default dev gateway0 table 100
func Example_gateway() {
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	defer stop()
	dev, err := tun.Open(tun.Config{Name: "gateway0"})
	if err != nil {
		log.Fatal(err)
	}
	nat := &coneNAT{mappings: map[netip.AddrPort]*natMapping{}}
	nat.mu.Lock() // a handler may be called before New returns
	nat.stack, err = stack.New(dev, stack.Config{
		InterceptTCP: forwardTCP, InterceptUDP: nat.forwardUDP, InterceptPing: forwardPing,
		Limits: stack.Limits{UDPFlows: natFlows, UDPIdle: natIdle},
	})
	nat.mu.Unlock()
	if err != nil {
		log.Fatal(err)
	}
	defer nat.stack.Close() // which resets the clients, so that none takes a cut stream for a whole one
	log.Print("ready")
	<-ctx.Done()
}

// mayReach is the gateway's policy. It keeps clients off the machine's loopback and its link-local
// neighbours, and lets them reach private networks.
func mayReach(a netip.Addr) bool { return a.IsGlobalUnicast() }

// refusalFor tells a client what the gateway was told.
func refusalFor(err error) stack.Refusal {
	switch {
	case errors.Is(err, syscall.ENETUNREACH):
		return stack.NetworkUnreachable
	case errors.Is(err, syscall.EHOSTUNREACH):
		return stack.HostUnreachable
	case errors.Is(err, os.ErrPermission):
		return stack.Prohibited
	}
	return stack.Silence // the client tries again, or times out
}

// forwardTCP accepts a client only once its server has accepted the gateway.
func forwardTCP(r *stack.TCPRequest) {
	if !mayReach(r.Destination().Addr()) {
		r.RefuseWith(stack.Prohibited)
		return
	}
	server, err := new(net.Dialer).DialTCP(r.Context(), "tcp", netip.AddrPort{}, r.Destination())
	if errors.Is(err, syscall.ECONNREFUSED) {
		r.Refuse()
		return
	} else if err != nil {
		r.RefuseWith(refusalFor(err))
		return
	}
	defer server.Close()
	_ = server.SetLinger(0) // a reset, should the gateway exit before both directions have ended
	client, err := r.Accept()
	if err != nil {
		return
	}
	defer client.Close()

	var upload sync.WaitGroup
	upload.Go(func() { forwardStream(server, client) })
	forwardStream(client, server)
	upload.Wait()
	_ = server.SetLinger(-1)
}

// A tcpStream is a TCP connection of the stack or of the kernel.
type tcpStream interface {
	net.Conn
	CloseWrite() error
	SetLinger(sec int) error
}

// forwardStream copies one direction. It passes on the stream's end as a half-close, which leaves the other
// direction open, and a failure as a reset.
func forwardStream(to, from tcpStream) {
	if _, err := io.Copy(to, from); err == nil && to.CloseWrite() == nil {
		return
	}
	for _, c := range []tcpStream{to, from} {
		_ = c.SetLinger(0)
		c.Close()
	}
}

// forwardPing replies only if the destination does.
func forwardPing(r *stack.PingRequest) {
	if !mayReach(r.Destination()) {
		r.RefuseWith(stack.Prohibited)
		return
	}
	network := "udp6" // the name of the kernel's echo sockets in package icmp
	if r.Destination().Is4() {
		network = "udp4"
	}
	socket, err := icmp.ListenPacket(network, "")
	if err != nil {
		log.Printf("no echo socket, perhaps because of net.ipv4.ping_group_range: %v", err)
		return
	}
	ctx, cancel := context.WithTimeout(r.Context(), 10*time.Second)
	defer cancel()
	context.AfterFunc(ctx, func() { socket.Close() })

	message := r.Message()
	if _, err := socket.WriteTo(message, &net.UDPAddr{IP: r.Destination().AsSlice()}); err != nil {
		r.RefuseWith(refusalFor(err))
	} else if _, _, err := socket.ReadFrom(message); err == nil {
		r.Reply()
	}
}

const (
	natIdle     = 5 * time.Minute // RFC 4787, REQ-5
	natFlows    = 2048            // each has a goroutine and a buffer
	natDatagram = 65535
)

// A coneNAT gives each client's address and port one socket of the machine, whatever it sends to, and lets
// any host answer there. RFC 4787 calls that endpoint-independent mapping and filtering.
type coneNAT struct {
	mu       sync.Mutex // also for the mappings' fields
	stack    *stack.Stack
	mappings map[netip.AddrPort]*natMapping
	dialled  int // flows that a peer began, which the stack's Limits do not count
}

// A natMapping lasts as long as its client has a flow.
type natMapping struct {
	client netip.AddrPort
	socket *net.UDPConn
	flows  map[netip.AddrPort]*stack.UDPConn // by peer
	users  int
}

func (nat *coneNAT) forwardUDP(flow *stack.UDPConn) {
	client, peer := flow.RemoteAddr().(*net.UDPAddr).AddrPort(), flow.LocalAddr().(*net.UDPAddr).AddrPort()
	if !mayReach(peer.Addr()) {
		_ = flow.RefuseWith(stack.Prohibited)
		return
	}
	nat.mu.Lock()
	defer nat.mu.Unlock()
	m := nat.mappings[client]
	if m == nil {
		socket, err := net.ListenUDP("udp", nil)
		if err != nil {
			log.Print(err)
			flow.Close()
			return
		}
		m = &natMapping{client: client, socket: socket, flows: map[netip.AddrPort]*stack.UDPConn{}}
		nat.mappings[client] = m
		go nat.carryIn(m)
	}
	m.flows[peer] = flow
	m.users++
	go nat.carryOut(m, peer, flow, false)
}

// carryOut sends on what the client sends to one peer, until the flow ends.
func (nat *coneNAT) carryOut(m *natMapping, peer netip.AddrPort, flow *stack.UDPConn, dialled bool) {
	for buf := make([]byte, natDatagram); ; {
		if dialled { // the stack times only the flows that it intercepted
			_ = flow.SetReadDeadline(time.Now().Add(natIdle))
		}
		n, err := flow.Read(buf)
		if err != nil {
			break
		}
		_, _ = m.socket.WriteToUDPAddrPort(buf[:n], peer) // a datagram may be lost
	}
	nat.mu.Lock()
	defer nat.mu.Unlock()
	flow.Close()
	if dialled {
		nat.dialled--
	}
	if m.flows[peer] == flow {
		delete(m.flows, peer)
	}
	if m.users--; m.users == 0 {
		delete(nat.mappings, m.client)
		m.socket.Close()
	}
}

// carryIn gives the client what any peer sends to its socket, from that peer's address.
func (nat *coneNAT) carryIn(m *natMapping) {
	for buf := make([]byte, natDatagram); ; {
		n, from, err := m.socket.ReadFromUDPAddrPort(buf)
		if errors.Is(err, net.ErrClosed) {
			return
		}
		peer := netip.AddrPortFrom(from.Addr().Unmap(), from.Port())
		if err != nil || !mayReach(peer.Addr()) {
			continue
		}
		if flow, kept := nat.flowFrom(m, peer); flow != nil {
			if _, _ = flow.Write(buf[:n]); !kept {
				flow.Close()
			}
		}
	}
}

// flowFrom returns the client's flow with a peer, and dials one if there is none. That is kept if there is
// room, since the client's answer would arrive on it.
func (nat *coneNAT) flowFrom(m *natMapping, peer netip.AddrPort) (flow *stack.UDPConn, kept bool) {
	nat.mu.Lock()
	defer nat.mu.Unlock()
	if flow := m.flows[peer]; flow != nil {
		return flow, true
	}
	flow, err := nat.stack.DialUDP("udp", net.UDPAddrFromAddrPort(peer), net.UDPAddrFromAddrPort(m.client))
	if err != nil || m.users == 0 || nat.dialled == natFlows {
		return flow, false
	}
	m.flows[peer] = flow
	m.users++
	nat.dialled++
	go nat.carryOut(m, peer, flow, true)
	return flow, true
}
