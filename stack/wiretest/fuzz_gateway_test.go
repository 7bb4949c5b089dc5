package wiretest

import (
	"net"
	"net/netip"
	"slices"
	"sync"
	"testing/synctest"
	"time"

	"github.com/utcp-stack/utcp/stack"
)

// gatewayMark, as the first byte of a script, makes the target intercept, and adds these steps.
const gatewayMark = 0xff

const (
	stepAimed = stepCount + iota
	stepAnswer
	stepSend
	gatewayStepCount
)

// What stepAimed sends.
const (
	aimUDP = iota
	aimEcho
	aimEchoReply
	aimSYN
	aimReset
	aimCount
)

// A gateway holds the calls of a target's Intercept functions, which wait for the script to answer them.
type gateway struct {
	mu      sync.Mutex
	calls   []interception
	sockets []net.PacketConn
	echoID  uint16 // of the echo socket
}

type interception struct {
	about any
	done  chan struct{}
}

func (w *gateway) hold(about any) {
	call := interception{about, make(chan struct{})}
	w.mu.Lock()
	w.calls = append(w.calls, call)
	w.mu.Unlock()
	<-call.done
}

const fuzzTable = 2

func (w *gateway) configure(cfg *stack.Config) {
	cfg.Limits = stack.Limits{Requests: fuzzTable, UDPFlows: fuzzTable}
	cfg.Broadcasts = []netip.Addr{netip.MustParseAddr("192.0.2.255")}
	cfg.InterceptTCP = func(r *stack.TCPRequest) { w.hold(r) }
	cfg.InterceptUDP = func(c *stack.UDPConn) { w.hold(c) }
	cfg.InterceptPing = func(r *stack.PingRequest) { w.hold(r) }
}

// destinations are the stack's own address, two others', and then groups.
func destinations(r route) (all []netip.Addr) {
	for _, text := range pick(r,
		[]string{"192.0.2.2", "198.51.100.7", "198.51.100.8", "224.0.0.251", "224.0.0.1", "224.0.0.9", "255.255.255.255", "192.0.2.255"},
		[]string{"2001:db8::2", "2001:db8:7::8", "2001:db8:7::9", "ff02::fb", "ff02::1", "ff05::9", "ff01::1", "ff02::2"}) {
		all = append(all, netip.MustParseAddr(text))
	}
	return all
}

const firstGroup = 3

// openSockets makes an echo socket, a member of a group, and a socket on another host's address.
func (g *target) openSockets() {
	to := destinations(g.route)
	for _, at := range [][2]string{{"ping", ""}, {"udp", netip.AddrPortFrom(to[firstGroup], 54).String()}, {"udp", netip.AddrPortFrom(to[2], 54).String()}} {
		c, err := g.ListenPacket(at[0], at[1])
		must(g.t, err)
		g.sockets = append(g.sockets, c)
	}
	_, err := g.sockets[0].WriteTo([]byte{pick[byte](g.route, 8, 128), 0, 0, 0, 0, 0, 0, 1}, &net.IPAddr{IP: g.src.AsSlice()})
	must(g.t, err)
	k := g.one()
	g.echoID, g.quotes = be.Uint16(k.payload[4:]), append(g.quotes, k.raw)
}

// aimed sends a sound message to one of the destinations, whole or in two fragments.
func (g *target) aimed(s *script) {
	what, where, who, size, cut := s.byte()%aimCount, int(s.byte()%8), s.byte(), int(s.byte())*40, s.byte()
	r := route{g.src, destinations(g.route)[where]}
	if who&1 != 0 {
		r.src = r.src.Next().Next()
	}
	var message []byte
	port, protocol := 2000+uint16(who>>1&3), r.icmp()
	switch what {
	case aimUDP:
		protocol, message = protoUDP, r.udp(port, 53+uint16(who>>3&3), pattern(0, size))
	case aimEcho:
		message = r.icmpPacket(pick[byte](r, 8, 128), 0, uint32(who), pattern(0, size))[r.headerSize():]
	case aimEchoReply:
		message = r.icmpPacket(pick[byte](r, 0, 129), 0, uint32(g.echoID)<<16, pattern(0, size))[r.headerSize():]
	default:
		p := peer{host: g.host, route: r, port: port, to: 443, iss: uint32(who >> 7), window: 1000}
		protocol, message = protoTCP, p.build(map[byte]seg{aimSYN: {flags: "S", seq: -1, options: usual}, aimReset: {flags: "R"}}[what])[r.headerSize():]
	}
	if at := int(cut>>2) * 8; at == 0 || at >= len(message) {
		g.inject(r.ip(protocol, message))
	} else {
		both := [][]byte{r.fragment(protocol, 9, 0, true, message[:at]), r.fragment(protocol, 9, at, false, message[at:])}
		g.inject([][][]byte{both, {both[1], both[0]}, both[:1], both[1:]}[cut&3]...)
	}
	if synctest.Wait(); where >= firstGroup {
		g.silent()
	}
}

// answer lets one of the calls return.
func (g *target) answer(s *script) {
	which, how := int(s.byte()), s.byte()%8
	if len(g.calls) == 0 {
		return
	}
	which %= len(g.calls)
	call := g.calls[which]
	g.calls = slices.Delete(g.calls, which, which+1)
	refuse := how <= byte(stack.Prohibited)
	// Any of these may fail, as the request may have made way.
	switch r := call.about.(type) {
	case *stack.TCPRequest:
		if refuse {
			r.RefuseWith(stack.Refusal(how))
		} else if how < 7 && g.Stats().Conns < 6 {
			g.start(func() error {
				c, err := r.Accept()
				if err == nil {
					c.Close()
				}
				return err
			})
		}
	case *stack.PingRequest:
		if refuse {
			r.RefuseWith(stack.Refusal(how))
		}
		r.Reply()
	case *stack.UDPConn:
		if g.sockets = append(g.sockets, r); refuse {
			_ = r.RefuseWith(stack.Refusal(how))
		}
	}
	close(call.done)
}

// send has a socket or a flow answer what it has been sent.
func (g *target) send(s *script) {
	c := g.sockets[int(s.byte())%len(g.sockets)]
	if c.SetReadDeadline(g.world.Now().Add(1)) != nil {
		return
	}
	g.start(func() error {
		p := make([]byte, 3000)
		n, from, err := c.ReadFrom(p)
		if to, ok := from.(*net.UDPAddr); err == nil && (!ok || !to.IP.IsUnspecified()) {
			_, err = c.WriteTo(p[:n], from)
		}
		return err
	})
	g.wait(time.Nanosecond)
}

// release lets all the calls return, one at a time.
func (w *gateway) release() {
	for synctest.Wait(); len(w.calls) > 0; w.calls = w.calls[1:] {
		close(w.calls[0].done)
		synctest.Wait()
	}
}

func gatewaySeeds() [][]byte {
	aim := func(what, where, who, size, cut byte) []byte { return []byte{stepAimed, what, where, who, size, cut} }
	mark, take, refuse := []byte{gatewayMark}, []byte{stepAnswer, 0, 5}, []byte{stepAnswer, 0, 3}
	return [][]byte{
		slices.Concat(mark, aim(aimUDP, 1, 0, 99, 40), take, []byte{stepSend, 3}, aim(aimUDP, 1, 2, 1, 0), aim(aimUDP, 1, 1, 1, 0), refuse, refuse),
		slices.Concat(mark, aim(aimEcho, 1, 0, 99, 41), take, aim(aimEcho, 2, 0, 1, 0), refuse, aim(aimEchoReply, 0, 0, 9, 8), []byte{stepSend, 0}),
		slices.Concat(mark, aim(aimSYN, 1, 0, 0, 0), aim(aimSYN, 1, 128, 0, 8), take, take, aim(aimSYN, 2, 1, 0, 0), aim(aimReset, 2, 1, 0, 0), refuse),
		slices.Concat(mark, aim(aimUDP, 3, 8, 50, 41), []byte{stepSend, 1}, aim(aimUDP, 6, 0, 9, 10), aim(aimEcho, 4, 0, 1, 0), aim(aimUDP, 2, 8, 1, 0), []byte{stepWait, 17}),
	}
}
