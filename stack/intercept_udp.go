package stack

import (
	"fmt"
	"io"
	"net/netip"
	"slices"
	"sync"
	"syscall"
	"time"

	"github.com/utcp-stack/utcp/internal/drop"
	"github.com/utcp-stack/utcp/stack/internal/clock"
	"github.com/utcp-stack/utcp/stack/internal/cmsg"
	"github.com/utcp-stack/utcp/stack/internal/fair"
)

// udpFlows finds the UDP connections that are known by both their ends, and hold no port.
type udpFlows struct {
	mu          sync.Mutex
	intercepted fair.Table[flowID, *UDPConn]
	running     fair.Quota // calls of InterceptUDP, which may outlast their flows
	// dialled has those that the program made from an address that is not the stack's. A relay may
	// make one for each datagram, so several may have the same ends. The first gets what arrives.
	dialled map[flowID][]*UDPConn
	most    int // in dialled
}

func (t *udpFlows) init(limit int) {
	t.running.Limit = maxRunning(limit)
	t.intercepted.ActiveAt = func(c *UDPConn) time.Duration { return time.Duration(c.activeAt.Load()) }
	t.dialled = map[flowID][]*UDPConn{}
}

func (t *udpFlows) find(id *flowID) *UDPConn {
	t.mu.Lock()
	defer t.mu.Unlock()
	if c := t.intercepted.Get(*id); c != nil {
		return c
	}
	if list := t.dialled[*id]; len(list) > 0 {
		return list[0]
	}
	return nil
}

// addDialled reports false if the stack is closing. Checking that under the lock means that Close sees
// every connection that gets in.
func (t *udpFlows) addDialled(c *UDPConn) bool {
	t.mu.Lock()
	defer t.mu.Unlock()
	if c.s.closing.Load() {
		return false
	}
	t.dialled[c.id] = append(t.dialled[c.id], c)
	t.most = max(t.most, len(t.dialled))
	return true
}

// addIntercepted returns the flow with c's ends: c, one that another reader has just made, or none if
// the stack is closing or too many calls are running. It also returns a flow that has made way, for the
// caller to end.
func (t *udpFlows) addIntercepted(c *UDPConn, now time.Duration) (flow, victim *UDPConn) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if known := t.intercepted.Get(c.id); known != nil || c.s.closing.Load() || !t.running.Take(c.id.remote, 1) {
		return known, nil
	}
	if t.intercepted.Len() >= c.s.cfg.Limits.UDPFlows {
		_, victim, _ = t.intercepted.Victim()
		t.intercepted.Remove(victim.id)
	}
	t.intercepted.Add(c.id, c, c.id.remote, now)
	return c, victim
}

// serve calls InterceptUDP for a flow that addIntercepted has taken.
func (t *udpFlows) serve(c *UDPConn) {
	defer func() {
		t.mu.Lock()
		defer t.mu.Unlock()
		t.running.Give(c.id.remote, 1)
	}()
	c.s.cfg.InterceptUDP(c)
}

func (t *udpFlows) remove(c *UDPConn) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.intercepted.Get(c.id) == c {
		t.intercepted.Remove(c.id)
	} else if list := slices.DeleteFunc(t.dialled[c.id], func(other *UDPConn) bool { return other == c }); len(list) > 0 {
		t.dialled[c.id] = list
	} else {
		delete(t.dialled, c.id)
		t.dialled = shrink(t.dialled, &t.most)
	}
}

func (t *udpFlows) owners() (owners []io.Closer) {
	t.mu.Lock()
	defer t.mu.Unlock()
	all := t.intercepted.Values()
	for _, list := range t.dialled {
		all = append(all, list...)
	}
	for _, c := range all {
		owners = append(owners, c)
	}
	return owners
}

// interceptUDP starts a flow with its first datagram, which is several if each is not zero.
func (in *intake) interceptUDP(id *flowID, data []byte, each int) drop.Reason {
	s := in.s
	c := s.newUDPConn(netUDP)
	c.id, c.connected, c.quote = *id, true, in.packet.Quote()
	if in.packet.Group {
		c.group = id.local.Netip()
	}
	c.activeAt.Store(int64(in.now))
	c.mu.Lock()
	flow, victim := s.flows.addIntercepted(c, in.now)
	if flow == c {
		c.alarms().Arm(&c.alarm, in.now+s.cfg.Limits.UDPIdle)
	}
	c.mu.Unlock()
	if victim != nil {
		s.counters.evictions.Add(1)
		victim.mu.Lock()
		victim.expire()
		victim.mu.Unlock()
	}
	if flow == nil {
		return drop.InterceptLimit
	}
	reason := in.deliver(flow, id.remotePort, data, each)
	if flow == c { // and not one that another reader has just made
		go s.flows.serve(c)
	}
	return reason
}

func (c *UDPConn) intercepted() bool { return c.quote != nil }

// checkIdle ends a flow that has been idle for too long, and otherwise returns when it will have been.
// The alarm that led here was that late.
func (c *UDPConn) checkIdle(now, late time.Duration) time.Duration {
	if !c.intercepted() || c.closed || c.expired {
		return 0
	}
	end := time.Duration(c.activeAt.Load()) + c.s.cfg.Limits.UDPIdle
	if late > clock.Downtime { // its datagrams may be waiting for the process
		end = max(end, now+time.Second)
	}
	if end > now {
		return end
	}
	c.expire()
	return 0
}

func (c *UDPConn) expire() {
	if !c.closed && !c.expired {
		c.expired = true
		c.release()
		c.readers.wake()
		c.writers.wake()
	}
}

// WriteFrom sends a datagram to the client of a flow from [Config.InterceptUDP], as if any host and port
// had sent it. A full-cone relay (RFC 4787) passes on with it what comes from a host that the client never
// wrote to. If the client answers that host, it starts a flow of its own. On any other connection
// WriteFrom fails with EOPNOTSUPP.
func (c *UDPConn) WriteFrom(p []byte, from netip.AddrPort) (n int, err error) {
	switch {
	case !c.ok():
		return 0, syscall.EINVAL
	case !c.intercepted():
		err = errNotAFlow
	case !from.IsValid() || from.Port() == 0:
		err = syscall.EINVAL
	default:
		n, err = c.send(p, &envelope{Info: cmsg.Info{Src: from.Addr().Unmap()}, srcPort: from.Port()})
	}
	return n, c.opError("write", "sendmsg", c.RemoteAddr(), err)
}

var errNotAFlow = fmt.Errorf("not an intercepted flow: %w", syscall.EOPNOTSUPP)

// Refuse closes a flow from [Config.InterceptUDP], and tells its client that the port is closed. A QUIC
// client then turns to TCP at once. On any other connection it fails with EOPNOTSUPP.
func (c *UDPConn) Refuse() error { return c.RefuseWith(PortUnreachable) }

// RefuseWith is Refuse with another ICMP error, or with none. The client's next datagram makes a new flow.
// Nothing is sent for a flow that has already ended, since the client would take it for the next one's.
func (c *UDPConn) RefuseWith(how Refusal) error {
	if !c.ok() {
		return syscall.EINVAL
	}
	if !c.intercepted() {
		return c.opError("close", "close", c.RemoteAddr(), errNotAFlow)
	}
	err := c.Close()
	if err == nil && !c.expired { // which no longer changes
		c.s.refuse(c.quote, how)
	}
	return err
}
