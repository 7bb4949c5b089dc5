package stack

import (
	"bytes"
	"context"
	"encoding/binary"
	"io"
	"net"
	"net/netip"
	"slices"
	"strings"
	"sync"
	"time"
)

const (
	dnsPort = 53
	idSize  = 2 // at the start of a message
)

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
	q := &dnsQuery{s: s, stream: strings.HasPrefix(network, "tcp")}
	q.deadline, _ = ctx.Deadline()
	q.life, q.end = context.WithCancel(context.Background())
	for i := range s.cfg.DNS { // over TCP, the first is the server that sent a truncated answer
		q.servers = append(q.servers, s.dnsAddr(i))
	}
	switch err := q.next(ctx); {
	case err != nil:
		q.end()
		return nil, err
	case q.stream:
		return q, nil
	}
	return dnsPacketQuery{q}, nil
}

// A dnsQuery is the resolver's connection for one question. The resolver makes as many attempts as
// resolv.conf has servers, whatever the stack has, so this tries each of the stack's within one.
type dnsQuery struct {
	net.Conn
	swapping sync.Mutex      // guards Conn against Close
	life     context.Context // ends at Close
	end      context.CancelFunc

	s        *Stack
	stream   bool // it is over TCP, where a message follows its length
	server   netip.AddrPort
	servers  []netip.AddrPort // not yet tried
	deadline time.Time
	question []byte
	unread   []byte // of an answer over TCP
}

// A dnsPacketQuery is one over UDP, which the resolver tells by its being a [net.PacketConn].
type dnsPacketQuery struct{ *dnsQuery }

func (q dnsPacketQuery) ReadFrom(p []byte) (int, net.Addr, error) {
	n, err := q.Read(p)
	return n, q.RemoteAddr(), err
}

func (dnsPacketQuery) WriteTo([]byte, net.Addr) (int, error) { return 0, net.ErrWriteToConnected }

// next connects to the next server that can be reached.
func (q *dnsQuery) next(ctx context.Context) (err error) {
	network := "udp"
	if q.stream {
		network = "tcp"
	}
	for len(q.servers) > 0 {
		server := q.servers[0]
		q.servers = q.servers[1:]
		var c net.Conn
		if c, err = (&Dialer{Stack: q.s, Deadline: q.share()}).DialContext(ctx, network, server.String()); err == nil {
			q.server = server
			return q.use(c)
		}
	}
	return err
}

func (q *dnsQuery) use(c net.Conn) error {
	q.swapping.Lock()
	defer q.swapping.Unlock()
	if q.life.Err() != nil {
		c.Close()
		return net.ErrClosed
	}
	if q.Conn != nil {
		q.Conn.Close()
	}
	q.Conn = c
	return nil
}

func (q *dnsQuery) Close() error {
	q.end()
	q.swapping.Lock()
	defer q.swapping.Unlock()
	return q.Conn.Close()
}

func (q *dnsQuery) SetDeadline(t time.Time) error {
	q.deadline = t
	return nil
}

// share returns the present server's part of the time that is left.
func (q *dnsQuery) share() time.Time {
	if q.deadline.IsZero() {
		return q.deadline
	}
	now := q.s.clock.Wall()
	return now.Add(q.deadline.Sub(now) / time.Duration(len(q.servers)+1))
}

// Write sends the question. If that fails and there are other servers, Read finds out and moves on.
func (q *dnsQuery) Write(p []byte) (int, error) {
	q.question = slices.Clone(p)
	err := q.Conn.SetDeadline(q.share())
	if err == nil {
		_, err = q.Conn.Write(p)
	}
	if err != nil && len(q.servers) == 0 {
		return 0, err
	}
	return len(p), nil
}

func (q *dnsQuery) Read(p []byte) (int, error) {
	for len(q.unread) == 0 {
		whole, message, err := q.receive(p)
		if err == nil && !q.stream && (len(message) < idSize || !bytes.HasPrefix(q.question, message[:idSize])) {
			continue // a stray says nothing of the server
		}
		if last := len(q.servers) == 0; err != nil || serverFailed(message) {
			if !last && q.next(q.life) == nil {
				if _, err := q.Write(q.question); err != nil {
					return 0, err
				}
				continue
			}
		} else {
			at := slices.IndexFunc(q.s.cfg.DNS, func(a netip.Addr) bool { return a.Unmap() == q.server.Addr() })
			q.s.dnsServer.Store(int32(at))
		}
		if err != nil || !q.stream {
			return len(whole), err
		}
		q.unread = whole
	}
	n := copy(p, q.unread)
	q.unread = q.unread[n:]
	return n, nil
}

// receive returns the present server's answer, as it came and without its length. A datagram goes into p.
func (q *dnsQuery) receive(p []byte) (whole, message []byte, err error) {
	if !q.stream {
		n, err := q.Conn.Read(p)
		return p[:n], p[:n], err
	}
	var length [2]byte
	if _, err := io.ReadFull(q.Conn, length[:]); err != nil {
		return nil, nil, err
	}
	whole = append(length[:], make([]byte, binary.BigEndian.Uint16(length[:]))...)
	if _, err := io.ReadFull(q.Conn, whole[len(length):]); err != nil {
		return nil, nil, err
	}
	return whole, whole[len(length):], nil
}

// serverFailed reports an answer that another server might better: RFC 1035 section 4.1.1.
func serverFailed(answer []byte) bool {
	const noError, nameError = 0, 3
	return len(answer) > 3 && answer[3]&15 != noError && answer[3]&15 != nameError
}
