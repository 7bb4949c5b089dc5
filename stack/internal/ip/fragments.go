package ip

import (
	"cmp"
	"container/list"
	"slices"
	"sync"
	"time"

	"github.com/utcp-stack/utcp/internal/drop"
	"github.com/utcp-stack/utcp/internal/header"
	"github.com/utcp-stack/utcp/stack/internal/clock"
)

const (
	fragmentTimeout  = 60 * time.Second // RFC 8200 section 4.5, RFC 1122 section 3.3.2
	maxFragments     = 128              // of one packet: enough for the largest, on an MTU of 576
	fragmentOverhead = 256              // charged for each
)

// fragments reassembles IP packets.
type fragments struct {
	mu      sync.Mutex
	packets map[fragmentKey]*partial
	byAge   list.List
	held    int
	closed  bool
	alarm   clock.Alarm
	host    *Host
}

// limit bounds all packets being reassembled. Past it the oldest is given up. It is a small part of the
// budget, but enough for the largest packet.
func (f *fragments) limit() int { return int(min(max(f.host.cfg.Budget.Limit()/16, 128<<10), 4<<20)) }

type fragmentKey struct {
	src, dst header.Addr
	id       uint32
	protocol uint8 // zero in IPv6, where only the first fragment's counts
}

// A partial is a packet of which some fragments have come.
type partial struct {
	key       fragmentKey
	age       *list.Element
	expiresAt time.Duration
	pieces    []piece   // in order
	first     header.IP // the fragment at offset zero, once it has come
	got, size int       // size is zero until the last has come
	cost      int
	marked    bool // a fragment had CE: RFC 3168 section 5.3
}

type piece struct {
	offset int
	data   []byte
}

func (p piece) end() int { return p.offset + len(p.data) }

// add takes a fragment, and returns the packet if that completes it.
func (f *fragments) add(now time.Duration, ip *header.IP) ([]byte, drop.Reason) {
	if problem, ok := ip.CheckFragment(); !ok {
		if problem.Report {
			f.host.reportProblem(ip, false, problem)
		}
		return nil, drop.BadFragment
	}
	cost := len(ip.Packet) + fragmentOverhead
	f.mu.Lock()
	defer f.mu.Unlock()
	if f.closed {
		return nil, drop.AfterClose
	}
	for f.held+cost > f.limit() || !f.host.cfg.Budget.Take(cost) {
		if f.byAge.Len() == 0 {
			return nil, drop.NoMemory
		}
		f.remove(f.byAge.Front().Value.(*partial))
		f.host.cfg.Drop(drop.FragmentLimit)
	}
	p := f.find(now, ip)
	p.cost, f.held = p.cost+cost, f.held+cost

	reason := p.add(ip)
	switch {
	case reason == drop.Duplicate:
		p.cost, f.held = p.cost-cost, f.held-cost
		f.host.cfg.Budget.Give(cost)
	case reason != drop.None:
		f.remove(p)
	case p.got == p.size:
		f.remove(p)
		return p.join(), drop.None
	}
	return nil, reason
}

func (f *fragments) find(now time.Duration, ip *header.IP) *partial {
	key := fragmentKey{src: ip.Src, dst: ip.Dst, id: ip.ID}
	if ip.Dst.Is4() {
		key.protocol = ip.Protocol
	}
	p := f.packets[key]
	if p == nil {
		if f.packets == nil {
			f.packets = map[fragmentKey]*partial{}
		}
		p = &partial{key: key, expiresAt: now + fragmentTimeout}
		f.packets[key], p.age = p, f.byAge.PushBack(p)
		f.host.cfg.Alarms.Arm(&f.alarm, p.expiresAt)
	}
	return p
}

func (f *fragments) remove(p *partial) {
	f.byAge.Remove(p.age)
	if delete(f.packets, p.key); len(f.packets) == 0 {
		f.packets = nil
	}
	f.held -= p.cost
	f.host.cfg.Budget.Give(p.cost)
}

// add gives the packet up at any overlap but an exact copy, since that can only be an attack (RFC 5722).
func (p *partial) add(ip *header.IP) drop.Reason {
	next := piece{ip.Offset, ip.Payload}
	i, found := slices.BinarySearchFunc(p.pieces, next, func(a, b piece) int { return cmp.Compare(a.offset, b.offset) })
	switch {
	case found && p.pieces[i].end() == next.end():
		return drop.Duplicate
	case i > 0 && p.pieces[i-1].end() > next.offset, i < len(p.pieces) && (p.pieces[i].offset < next.end() || !ip.More),
		p.size != 0 && next.end() > p.size:
		return drop.BadFragment
	case len(p.pieces) == maxFragments:
		return drop.FragmentLimit
	}
	packet := slices.Clone(ip.Packet)
	next.data = packet[len(packet)-len(next.data):]
	if next.offset == 0 {
		p.first = header.IP{Src: ip.Src, Dst: ip.Dst, Protocol: ip.Protocol, ECN: ip.ECN, Class: ip.Class, HopLimit: ip.HopLimit, Packet: packet}
	}
	if !ip.More {
		p.size = next.end()
	}
	p.pieces, p.got, p.marked = slices.Insert(p.pieces, i, next), p.got+len(next.data), p.marked || ip.ECN == header.CE
	return drop.None
}

func (p *partial) join() []byte {
	ip := &p.first
	if p.marked && ip.ECN != 0 {
		ip.ECN = header.CE
	}
	whole := make([]byte, ip.Dst.HeaderSize(), ip.Dst.HeaderSize()+p.size)
	header.PutIP(whole, &ip.Src, &ip.Dst, ip.Protocol, ip.ECN, p.size)
	header.SetClass(whole, ip.Class|ip.ECN, ip.HopLimit)
	for _, piece := range p.pieces {
		whole = append(whole, piece.data...)
	}
	return whole
}

// OnAlarm gives up the packets that are too old.
func (f *fragments) OnAlarm() {
	f.mu.Lock()
	defer f.mu.Unlock()
	f.alarm.Rang()
	for now := f.host.cfg.Clock.Now(); f.byAge.Len() > 0; {
		p := f.byAge.Front().Value.(*partial)
		if p.expiresAt > now {
			f.host.cfg.Alarms.Arm(&f.alarm, p.expiresAt)
			return
		}
		f.remove(p)
		f.host.cfg.Drop(drop.FragmentTimeout)
		// Only with the first fragment can the sender tell which packet it was, and an ICMP error
		// must not answer another.
		if ip := &p.first; ip.Packet != nil && ip.Protocol != icmpProtocol(&ip.Dst) {
			kind := uint8(timeExceeded6)
			if ip.Dst.Is4() {
				kind = timeExceeded4
			}
			f.host.sendError(ip, false, kind, reassemblyTimeExceeded, 0)
		}
	}
}

func (f *fragments) clear() {
	f.mu.Lock()
	defer f.mu.Unlock()
	f.closed = true
	for f.byAge.Len() > 0 {
		f.remove(f.byAge.Front().Value.(*partial))
	}
}
