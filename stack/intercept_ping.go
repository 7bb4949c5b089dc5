package stack

import (
	"context"
	"net/netip"
	"slices"

	"github.com/utcp-stack/utcp/internal/drop"
	"github.com/utcp-stack/utcp/internal/header"
	"github.com/utcp-stack/utcp/stack/internal/fair"
)

// A PingRequest is an echo request for an address that is not the stack's own, for [Config.InterceptPing].
type PingRequest struct {
	request
	message []byte
}

// Source returns the address that the request comes from.
func (r *PingRequest) Source() netip.Addr { return r.id.remote.Netip() }

// Destination returns the address that it is for.
func (r *PingRequest) Destination() netip.Addr { return r.id.local.Netip() }

// Message returns a copy of the request from its ICMP header on, which is what an echo socket sends.
func (r *PingRequest) Message() []byte { return slices.Clone(r.message) }

// Context ends when InterceptPing has returned, the request has run out of time or has made way (see
// [Limits]), or the stack has closed.
func (r *PingRequest) Context() context.Context { return r.ctx }

// Reply sends the echo reply that the destination would, with the request's identifier, sequence number
// and data. Only the first answer to a request is sent. It may come after InterceptPing has returned.
func (r *PingRequest) Reply() {
	if r.answer() {
		r.s.host.ReplyToEcho(r.id.remote, r.id.local, false, r.message)
	}
}

// RefuseWith answers with an ICMP error in place of a reply.
func (r *PingRequest) RefuseWith(how Refusal) {
	if r.answer() {
		r.s.refuse(r.quote, how)
	}
}

// answer reports whether the client should be told, which it is once at most.
func (r *PingRequest) answer() bool { return !r.answered.Swap(true) && !r.dropped.Load() }

// A pingTable holds the echo requests that are waiting for an answer.
type pingTable struct {
	requestTable[*PingRequest]
	bytes fair.Quota // of their messages, which are in the budget too
}

func (t *pingTable) init(s *Stack) {
	t.requestTable.init(s)
	t.bytes.Limit = int(min(max(s.cfg.MemoryLimit/8, header.MaxPacket), 1<<30))
}

// give frees a message's memory. It needs mu.
func (t *pingTable) give(from header.Addr, size int) {
	t.bytes.Give(from, size)
	t.s.budget.Give(size)
}

// interceptPing takes an echo request for another host.
func (in *intake) interceptPing() drop.Reason {
	s, p, t := in.s, &in.packet, &in.s.pingRequests
	if s.cfg.InterceptPing == nil || p.Local || s.closing.Load() {
		return drop.NotOurs // a reply would say that a host is up when no one knows
	}
	size, from := len(p.Payload), p.Src
	t.mu.Lock()
	defer t.mu.Unlock()
	if !t.bytes.Take(from, size) {
		return drop.NoMemory
	}
	if !s.budget.Take(size) {
		t.bytes.Give(from, size)
		return drop.NoMemory
	}
	if !t.makeRoom(in.now, from) {
		t.give(from, size)
		return drop.InterceptLimit
	}
	r := &PingRequest{message: slices.Clone(p.Payload)}
	r.id = flowID{local: p.Dst, remote: p.Src}
	t.add(r, &r.request, in)
	go func() {
		defer func() {
			t.mu.Lock()
			defer t.mu.Unlock()
			t.give(from, size)
		}()
		defer t.end(r, &r.request)
		s.cfg.InterceptPing(r)
	}()
	return drop.None
}
