package stack

import (
	"context"
	"encoding/binary"
	"net/netip"
	"syscall"
	"time"

	"github.com/utcp-stack/utcp/internal/checksum"
	"github.com/utcp-stack/utcp/internal/drop"
	"github.com/utcp-stack/utcp/internal/header"
	"github.com/utcp-stack/utcp/stack/internal/clock"
	"github.com/utcp-stack/utcp/stack/internal/device"
	"github.com/utcp-stack/utcp/stack/internal/ip"
)

const (
	defaultUDPBuffer = 1 << 20
	maxUDPBuffer     = 64 << 20
	// datagramOverhead is charged for each datagram, so that empty ones are bounded too.
	datagramOverhead = 64
	smallDatagram    = 2048
	// leastUDPShare is a first flight of QUIC. A queue may grow to it from the part of the budget that
	// connections cannot have.
	leastUDPShare = 16 << 10
	// udpMTULifetime is how long a report of a smaller path MTU is believed: RFC 8201 section 5.3.
	udpMTULifetime = 10 * time.Minute
)

type datagram struct {
	from netip.AddrPort
	data []byte
}

func (d datagram) cost() int { return len(d.data) + datagramOverhead }

func (s *Stack) newUDPConn(n network) *UDPConn {
	c := &UDPConn{network: n, limit: defaultUDPBuffer}
	c.s, c.alarm.Owner = s, (*udpHooks)(c)
	return c
}

func (s *Stack) dialUDP(n network, from, remote netip.AddrPort) (*UDPConn, error) {
	id, _, err := s.flowTo(n, from.Addr(), remote)
	if err != nil {
		return nil, syscallError("connect", err)
	}
	c := s.newUDPConn(n)
	c.id, c.connected = id, true
	if err := c.bind(scope{addr: id.local}, from.Port()); err != nil {
		return nil, err
	}
	return c, nil
}

func (c *UDPConn) bind(where scope, port uint16) (err error) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.binding, err = c.s.bindLocal(&c.s.udpPorts, where, port, c); err != nil {
		c.closed = true
		return err
	}
	c.id.localPort = c.binding.port
	return nil
}

// takeUDP is RFC 768.
func (in *intake) takeUDP(a *device.Arrival) drop.Reason {
	s, p, be := in.s, &in.packet, binary.BigEndian
	if len(p.Payload) < header.UDPSize {
		return drop.Malformed
	}
	size := int(be.Uint16(p.Payload[4:]))
	if size < header.UDPSize || size > len(p.Payload) {
		return drop.Malformed
	}
	p.Payload = p.Payload[:size]
	// Only IPv4 may leave the checksum out.
	if absent := be.Uint16(p.Payload[header.UDPChecksumAt:]) == 0; !a.Trusted && (absent && !p.Dst.Is4() || !absent && !p.ChecksumOK()) {
		return drop.Checksum
	}
	id := flowID{p.Dst, p.Src, be.Uint16(p.Payload[2:]), be.Uint16(p.Payload)}

	c := s.findUDP(&id, p.Own)
	switch {
	case c != nil:
	case s.cfg.InterceptUDP != nil && !in.packet.Local:
		if c = s.intercepts.startUDP(s, &id); c == nil {
			return drop.InterceptLimit
		}
	case !p.Own:
		return drop.NotOurs
	default:
		s.host.ReportClosedPort(p)
		return drop.NoListener
	}
	data := p.Payload[header.UDPSize:]
	for ; a.PerDatagram > 0 && len(data) > a.PerDatagram; data = data[a.PerDatagram:] {
		s.drop(c.deliver(in.now, id.remoteAddr(), data[:a.PerDatagram]))
	}
	return c.deliver(in.now, id.remoteAddr(), data)
}

func (s *Stack) findUDP(id *flowID, own bool) *UDPConn {
	if c, ok := s.udpPorts.owner(&id.local, id.localPort, own).(*UDPConn); ok {
		if !c.connected || c.id.remote == id.remote && c.id.remotePort == id.remotePort {
			return c
		}
	}
	if s.cfg.InterceptUDP != nil {
		return s.intercepts.findUDP(id)
	}
	return nil
}

func (c *UDPConn) deliver(now time.Duration, from netip.AddrPort, data []byte) drop.Reason {
	c.mu.Lock()
	defer c.mu.Unlock()
	d := datagram{from, data}
	switch {
	case c.closed || c.expired:
		return drop.AfterClose
	case len(c.queue) > 0 && c.queued+d.cost() > c.limit:
		return drop.SocketFull
	case len(c.queue) == 0 && d.cost() <= smallDatagram: // DNS must work while TCP has the memory
		c.s.budget.Force(d.cost())
	case len(c.queue) > 0 && c.queued+d.cost() > max(c.s.budget.Share(c.queued), leastUDPShare), !c.s.budget.Take(d.cost()):
		return drop.NoMemory
	}
	d.data = append([]byte(nil), data...)
	c.queue, c.queued, c.activeAt = append(c.queue, d), c.queued+d.cost(), now
	c.readers.wake()
	return drop.None
}

// receive returns the next datagram, cut to the length of p.
func (c *UDPConn) receive(p []byte) (int, netip.AddrPort, error) {
	c.mu.Lock()
	defer c.mu.Unlock()
	for {
		if err := c.pending(&c.readers); err != nil {
			return 0, netip.AddrPort{}, err
		}
		if len(c.queue) > 0 {
			d := c.queue[0]
			c.queue[0], c.queue, c.queued = datagram{}, c.queue[1:], c.queued-d.cost()
			c.s.budget.Give(d.cost())
			return copy(p, d.data), d.from, nil
		}
		c.block(context.Background(), &c.readers)
	}
}

// pending returns why a call must fail. An ICMP error is reported once.
func (c *UDPConn) pending(g *signal) error {
	err := c.check(g)
	switch {
	case err != nil:
	case c.expired:
		err = syscall.ETIMEDOUT
	default:
		err, c.icmpErr = c.icmpErr, nil
	}
	return err
}

// send sends p to an address, or to the connection's peer.
func (c *UDPConn) send(p []byte, to netip.AddrPort) (int, error) {
	s := c.s
	c.mu.Lock()
	defer c.mu.Unlock()
	if err := c.pending(&c.writers); err != nil {
		return 0, err
	}
	id, local, err := c.flow(to)
	if err != nil {
		return 0, err
	}
	size := header.UDPSize + len(p)
	if size > header.MaxPacket || id.remote.Is4() && size > header.MaxPacket-header.IPv4Size { // only IPv4's length counts its header
		return 0, syscall.EMSGSIZE
	}
	// Once it has had its turn it goes, or a bulk sender would take the room each time.
	for full := !local && s.device.Room(false) == 0; full; full = c.stalled {
		if !c.stalled {
			c.stalled = true
			s.device.Stall((*udpHooks)(c))
		}
		c.block(context.Background(), &c.writers)
		if err := c.check(&c.writers); err != nil {
			return 0, err
		}
	}

	be, b := binary.BigEndian, device.NewBuffer(size)
	defer b.Free()
	be.PutUint64(b.Data, uint64(id.localPort)<<48|uint64(id.remotePort)<<32|uint64(size)<<16)
	copy(b.Data[header.UDPSize:], p)
	sum := ^checksum.Sum(b.Data, header.PseudoSum(&id.local, &id.remote, header.ProtoUDP, size))
	if sum == 0 {
		sum = 0xffff // zero would mean none
	}
	be.PutUint16(b.Data[header.UDPChecksumAt:], sum)
	mtu := s.host.MTU(local)
	if c.activeAt = s.clock.Now(); c.activeAt < c.pathMTUUntil && !id.remote.Is4() {
		mtu = min(mtu, c.pathMTU)
	}
	s.host.Send(&ip.Route{Src: id.local, Dst: id.remote, Local: local, Lane: id.shard(), MTU: mtu}, header.ProtoUDP, b.Data)
	return len(p), nil
}

func (c *UDPConn) flow(to netip.AddrPort) (id flowID, local bool, err error) {
	if c.connected {
		return c.id, c.s.host.IsLocal(&c.id.remote), nil
	}
	var from netip.Addr
	if !c.binding.wildcard() {
		from = c.binding.addr.Netip()
	}
	if !to.IsValid() {
		return id, false, syscall.EDESTADDRREQ
	}
	id, local, err = c.s.flowTo(c.network, from, to)
	if id.localPort = c.id.localPort; err == nil && to.Port() == 0 {
		err = syscall.EINVAL
	}
	return id, local, err
}

func (c *UDPConn) resume() {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.stalled = false
	c.writers.wake()
}

// onICMP takes an error about a datagram that c sent, and reports whether it was of use. As on
// Linux, only a connected socket hears of errors, and only of hard ones.
func (c *UDPConn) onICMP(now time.Duration, e *ip.Error) bool {
	c.mu.Lock()
	defer c.mu.Unlock()
	switch {
	case e.MTU != 0 && e.Sent.Dst.Is4(): // routers are free to fragment it
	case e.MTU != 0:
		c.pathMTU, c.pathMTUUntil = e.MTU, now+udpMTULifetime
	case c.connected && e.Hard:
		c.icmpErr = e.Errno
		c.readers.wake()
	default:
		return false
	}
	return true
}

func (c *UDPConn) onAlarm() {
	c.mu.Lock()
	defer c.mu.Unlock()
	now := c.s.clock.Now()
	next := c.checkDeadlines(now)
	if intercepted := c.binding == nil; intercepted && !c.closed && !c.expired {
		if end := c.activeAt + udpFlowTimeout; end > now {
			next = clock.Earliest(next, end)
		} else {
			c.expired = true
			c.release()
			c.readers.wake()
		}
	}
	c.alarms().Arm(&c.alarm, next)
}

// release gives up the connection's address and its queue.
func (c *UDPConn) release() {
	if c.binding != nil {
		c.s.udpPorts.release(c.binding)
	} else {
		c.s.intercepts.endUDP(c)
	}
	c.s.budget.Give(c.queued)
	c.queue, c.queued = nil, 0
}
