package stack

import (
	"context"
	"net"
	"net/netip"
	"slices"
	"strings"
	"time"
)

const dnsPort = 53

// Resolver returns what the stack resolves host names with. If [Config.DNS] has servers it asks
// those, through the stack; otherwise it is the system's.
func (s *Stack) Resolver() *net.Resolver { return s.resolver }

func (s *Stack) newResolver() *net.Resolver {
	if len(s.cfg.DNS) == 0 {
		return net.DefaultResolver
	}
	return &net.Resolver{PreferGo: true, Dial: s.dialDNS}
}

// dnsAddr returns the server that many places after the one that last answered.
func (s *Stack) dnsAddr(skip int) netip.AddrPort {
	return netip.AddrPortFrom(s.cfg.DNS[(int(s.dnsServer.Load())+skip)%len(s.cfg.DNS)].Unmap(), dnsPort)
}

// dialDNS ignores the address, which is from the machine's resolv.conf.
func (s *Stack) dialDNS(ctx context.Context, network, _ string) (net.Conn, error) {
	if strings.HasPrefix(network, "tcp") { // the server that sent a truncated answer
		return s.DialContext(ctx, "tcp", s.dnsAddr(0).String())
	}
	q := &dnsQuery{s: s}
	for i := range s.cfg.DNS {
		q.servers = append(q.servers, s.dnsAddr(i))
	}
	if err := q.next(); err != nil {
		return nil, err
	}
	return q, nil
}

// A dnsQuery is the resolver's connection for one question. The resolver makes as many attempts as
// resolv.conf has servers, whatever the stack has, so this tries each of the stack's within one.
type dnsQuery struct {
	*UDPConn
	s        *Stack
	servers  []netip.AddrPort // not yet tried
	question []byte
	deadline time.Time
}

// next connects to the next server that there is a route to.
func (q *dnsQuery) next() (err error) {
	for len(q.servers) > 0 {
		var c *UDPConn
		c, err = q.s.dialUDP(netUDP, netip.AddrPort{}, q.servers[0])
		if q.servers = q.servers[1:]; err == nil {
			if q.UDPConn != nil {
				q.Close()
			}
			q.UDPConn = c
			return nil
		}
	}
	return err
}

func (q *dnsQuery) SetDeadline(t time.Time) error {
	q.deadline = t
	return nil
}

func (q *dnsQuery) Write(p []byte) (int, error) {
	q.question = slices.Clone(p)
	if err := q.UDPConn.SetDeadline(q.share()); err != nil {
		return 0, err
	}
	return q.UDPConn.Write(p)
}

// share returns the present server's part of the time that is left.
func (q *dnsQuery) share() time.Time {
	if q.deadline.IsZero() {
		return q.deadline
	}
	now := q.s.clock.Wall()
	return now.Add(q.deadline.Sub(now) / time.Duration(len(q.servers)+1))
}

func (q *dnsQuery) Read(p []byte) (int, error) {
	for {
		n, err := q.UDPConn.Read(p)
		last := len(q.servers) == 0
		if err == nil && (last || !serverFailed(p[:n])) {
			at := slices.IndexFunc(q.s.cfg.DNS, func(a netip.Addr) bool { return a.As16() == q.id.remote })
			q.s.dnsServer.Store(int32(at))
			return n, nil
		}
		if last || q.next() != nil {
			return n, err
		}
		if _, err := q.Write(q.question); err != nil {
			return 0, err
		}
	}
}

// serverFailed reports an answer that another server might better: RFC 1035 section 4.1.1.
func serverFailed(answer []byte) bool {
	const noError, nameError = 0, 3
	return len(answer) > 3 && answer[3]&15 != noError && answer[3]&15 != nameError
}
