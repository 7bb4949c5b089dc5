package stack

import (
	"io"
	"maps"
	"math/rand/v2"
	"net/netip"
	"slices"
	"sync"
	"syscall"

	"github.com/utcp-stack/utcp/internal/header"
	"github.com/utcp-stack/utcp/stack/internal/ip"
)

// The ports that are chosen for a caller, as on Linux.
const (
	firstEphemeral = 32768
	ephemeralCount = 28232
)

// A scope is the local addresses that a port is bound on: one, or all of one family or both.
type scope struct {
	addr       header.Addr
	any4, any6 bool
	member     bool // of a multicast group, which shares the port with other members
	foreign    bool // addr is not the stack's own, so no wildcard stands for it
}

func (s *scope) wildcard() bool { return s.any4 || s.any6 }

func (s *scope) covers(a *header.Addr) bool {
	if !s.wildcard() {
		return s.addr == *a
	}
	return s.any4 && a.Is4() || s.any6 && !a.Is4()
}

func (s *scope) overlaps(o *scope) bool {
	switch {
	case s.foreign != o.foreign, s.member && o.member:
		return false
	case !o.wildcard():
		return s.covers(&o.addr)
	case !s.wildcard():
		return o.covers(&s.addr)
	}
	return s.any4 && o.any4 || s.any6 && o.any6
}

// A binding is a claim on a port.
type binding struct {
	scope
	// shared is set where the stack chose the port for TCP connections, which may then use it
	// towards different peers.
	shared bool
	port   uint16
	users  int32
	owner  io.Closer // the listener or UDP connection that takes what arrives, or nil
	next   *binding
}

// A portTable holds one protocol's bindings.
type portTable struct {
	mu     sync.RWMutex
	ports  map[uint16]*binding
	most   int
	random *rand.Rand
}

func (t *portTable) init(seed [32]byte) {
	t.ports, t.random = map[uint16]*binding{}, rand.New(rand.NewChaCha8(seed))
}

// bind claims a port for itself, choosing one if port is zero. It returns nil if none is free.
func (t *portTable) bind(where scope, port uint16, owner io.Closer) *binding {
	if port != 0 {
		return t.claim(where, port, false, owner)
	}
	return t.search(func(port uint16) *binding { return t.claim(where, port, false, owner) })
}

// search offers ephemeral ports to try until it returns a binding. A few are random (RFC 6056
// section 3.3.2), and then all follow in turn, so that it fails only if none would do.
func (t *portTable) search(try func(port uint16) *binding) *binding {
	const randomTries = 8
	n := 0
	for i := range randomTries + ephemeralCount {
		if n++; i < randomTries {
			t.mu.Lock()
			n = t.random.IntN(ephemeralCount)
			t.mu.Unlock()
		}
		if b := try(uint16(firstEphemeral + n%ephemeralCount)); b != nil {
			return b
		}
	}
	return nil
}

func (t *portTable) claim(where scope, port uint16, shared bool, owner io.Closer) *binding {
	t.mu.Lock()
	defer t.mu.Unlock()
	for b := t.ports[port]; b != nil; b = b.next {
		switch {
		case shared && b.shared && b.scope == where:
			b.users++
			return b
		case b.overlaps(&where):
			return nil
		}
	}
	b := &binding{scope: where, shared: shared, port: port, users: 1, owner: owner, next: t.ports[port]}
	t.ports[port] = b
	t.most = max(t.most, len(t.ports))
	return b
}

func (t *portTable) release(b *binding) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if b.users--; b.users > 0 {
		return
	}
	first := t.ports[b.port]
	link := &first
	for *link != b {
		link = &(*link).next
	}
	if *link = b.next; first != nil {
		t.ports[b.port] = first
	} else {
		delete(t.ports, b.port)
		t.ports = shrink(t.ports, &t.most)
	}
}

// owner returns what takes packets to that address and port, or nil. A wildcard takes only those for
// the stack's own addresses.
func (t *portTable) owner(addr *header.Addr, port uint16, own bool) io.Closer {
	t.mu.RLock()
	defer t.mu.RUnlock()
	for b := t.ports[port]; b != nil; b = b.next {
		if b.covers(addr) && (own || b.foreign) {
			return b.owner
		}
	}
	return nil
}

// covering returns all that are bound to that address and port.
func (t *portTable) covering(addr *header.Addr, port uint16) (owners []io.Closer) {
	t.mu.RLock()
	defer t.mu.RUnlock()
	for b := t.ports[port]; b != nil; b = b.next {
		if b.covers(addr) {
			owners = append(owners, b.owner)
		}
	}
	return owners
}

func (t *portTable) owners() []io.Closer {
	t.mu.RLock()
	defer t.mu.RUnlock()
	var owners []io.Closer
	for _, port := range slices.Sorted(maps.Keys(t.ports)) {
		for b := t.ports[port]; b != nil; b = b.next {
			if b.owner != nil {
				owners = append(owners, b.owner)
			}
		}
	}
	return owners
}

// taken reports whether any binding of port overlaps where.
func (t *portTable) taken(where scope, port uint16) bool {
	t.mu.RLock()
	defer t.mu.RUnlock()
	for b := t.ports[port]; b != nil; b = b.next {
		if b.overlaps(&where) {
			return true
		}
	}
	return false
}

// isForeign reports that a is another host's address, and that the stack may stand in for that host. It
// may if it intercepts, since only then does it hear the answers.
func (s *Stack) isForeign(a *header.Addr) bool {
	return s.cfg.intercepts() && !s.host.IsLocal(a) && ip.IsUnicast(a.Netip()) && !s.host.IsGroup(a.Netip())
}

// mayUse reports whether a socket may have a as its own address.
func (s *Stack) mayUse(a *header.Addr) bool { return s.host.IsLocal(a) || s.isForeign(a) }

// checkSource is the bind(2) before a connect(2). A wildcard must be free on every address, though
// the connection goes on to hold only one.
func (s *Stack) checkSource(n network, local netip.AddrPort) error {
	ports := &s.tcpPorts
	if n.isUDP() {
		ports = &s.udpPorts
	}
	switch wildcard := local.Addr().IsUnspecified(); {
	case !wildcard && !s.mayUse(new(header.AddrOf(local.Addr()))):
		return syscall.EADDRNOTAVAIL
	case wildcard && local.Port() != 0 && ports.taken(scope{any4: n.allows4(), any6: n&inet6 != 0}, local.Port()):
		return syscall.EADDRINUSE
	}
	return nil
}

// bindLocal is bind(2): it checks the address too, and its errors are that call's.
func (s *Stack) bindLocal(t *portTable, where scope, port uint16, owner io.Closer) (*binding, error) {
	if !where.wildcard() {
		where.foreign = s.isForeign(&where.addr)
		if broadcast := t == &s.udpPorts && s.host.IsBroadcast(where.addr.Netip()); !broadcast && !s.mayUse(&where.addr) {
			return nil, syscallError("bind", syscall.EADDRNOTAVAIL)
		}
	}
	b := t.bind(where, port, owner)
	if b == nil {
		return nil, syscallError("bind", syscall.EADDRINUSE)
	}
	// Checked after binding, so that either this sees Close or Close sees the binding.
	if s.closing.Load() {
		t.release(b)
		return nil, s.closedError()
	}
	return b, nil
}
