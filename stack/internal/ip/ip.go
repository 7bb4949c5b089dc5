// Package ip is the network layer of a host: its addresses, its fragments and its ICMP messages. It
// knows no socket. It says which packets are for the host, and what an ICMP error means, and the
// caller finds whom that concerns.
package ip

import (
	"net/netip"
	"sync"
	"sync/atomic"

	"github.com/utcp-stack/utcp/internal/buffer"
	"github.com/utcp-stack/utcp/internal/drop"
	"github.com/utcp-stack/utcp/internal/header"
	"github.com/utcp-stack/utcp/stack/internal/clock"
	"github.com/utcp-stack/utcp/stack/internal/device"
)

// Config is what a host needs from its stack.
type Config struct {
	Addrs []netip.Addr
	MTU   int
	// Broadcasts are the broadcast addresses of its networks.
	Broadcasts []netip.Addr
	// Promiscuous makes the host take packets for any unicast address.
	Promiscuous bool

	Clock  *clock.Clock
	Alarms *clock.Queue
	Budget *buffer.Budget // for fragments
	// Output sends a packet through the device or, if it is local, back to the host.
	Output func(p *device.Packet, local bool, lane uint8)
	// Drop counts a packet that was discarded other than by Input.
	Drop func(drop.Reason)
	// IDOffset returns a number for a pair of hosts that no one else can guess.
	IDOffset func(src, dst header.Addr) uint32
}

// A Host is one host on one link. Its methods may be called from any goroutine.
type Host struct {
	cfg       Config
	link      atomic.Pointer[link]
	changing  sync.Mutex // serialises changes to link
	fragments fragments
	icmpLimit Limiter
	nextID    atomic.Uint32 // of datagrams that may be fragmented
}

// New returns a host, or what is wrong with its addresses or its MTU.
func New(cfg Config) (*Host, error) {
	h := &Host{cfg: cfg}
	h.fragments.host, h.fragments.alarm.Owner = h, &h.fragments
	if err := h.setLink(cfg.Addrs, cfg.MTU); err != nil {
		return nil, err
	}
	return h, nil
}

// Close frees the fragments that the host holds.
func (h *Host) Close() { h.fragments.clear() }
