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
	"slices"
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
	s, err := stack.New(dev, stack.Config{
		InterceptTCP: forwardTCP, InterceptUDP: nat.forwardUDP, InterceptPing: forwardPing,
		Limits: stack.Limits{UDPFlows: natFlows, UDPIdle: natIdle},
	})
	if err != nil {
		log.Fatal(err)
	}
	defer s.Close() // which resets the clients, so that none takes a cut stream for a whole one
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
	mu       sync.Mutex // also for the mappings' flows
	mappings map[netip.AddrPort]*natMapping
}

// A natMapping lasts as long as its client has a flow.
type natMapping struct {
	socket *net.UDPConn
	flows  []*stack.UDPConn // the latest last
}

// forwardUDP sends on what a client sends to one peer, until the flow ends.
func (nat *coneNAT) forwardUDP(flow *stack.UDPConn) {
	defer flow.Close()
	client, peer := flow.RemoteAddr().(*net.UDPAddr).AddrPort(), flow.LocalAddr().(*net.UDPAddr).AddrPort()
	if !mayReach(peer.Addr()) {
		_ = flow.RefuseWith(stack.Prohibited)
		return
	}
	m, err := nat.join(client, flow)
	if err != nil {
		log.Print(err)
		return
	}
	defer nat.leave(client, flow)
	for buf := make([]byte, natDatagram); ; {
		n, err := flow.Read(buf)
		if err != nil {
			return
		}
		_, _ = m.socket.WriteToUDPAddrPort(buf[:n], peer) // a datagram may be lost
	}
}

func (nat *coneNAT) join(client netip.AddrPort, flow *stack.UDPConn) (*natMapping, error) {
	nat.mu.Lock()
	defer nat.mu.Unlock()
	m := nat.mappings[client]
	if m == nil {
		socket, err := net.ListenUDP("udp", nil)
		if err != nil {
			return nil, err
		}
		m = &natMapping{socket: socket}
		nat.mappings[client] = m
		go nat.carryIn(m)
	}
	m.flows = append(m.flows, flow)
	return m, nil
}

func (nat *coneNAT) leave(client netip.AddrPort, flow *stack.UDPConn) {
	nat.mu.Lock()
	defer nat.mu.Unlock()
	m := nat.mappings[client]
	if m.flows = slices.DeleteFunc(m.flows, func(f *stack.UDPConn) bool { return f == flow }); len(m.flows) == 0 {
		delete(nat.mappings, client)
		m.socket.Close()
	}
}

// carryIn gives the client what any peer sends to its socket, from that peer's address.
func (nat *coneNAT) carryIn(m *natMapping) {
	for buf := make([]byte, natDatagram); ; {
		n, peer, err := m.socket.ReadFromUDPAddrPort(buf)
		if errors.Is(err, net.ErrClosed) {
			return
		}
		nat.mu.Lock()
		var flow *stack.UDPConn // any of the client's will do
		if len(m.flows) > 0 {
			flow = m.flows[len(m.flows)-1]
		}
		nat.mu.Unlock()
		if err == nil && flow != nil && mayReach(peer.Addr().Unmap()) {
			_, _ = flow.WriteFrom(buf[:n], peer)
		}
	}
}
