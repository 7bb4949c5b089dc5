package stack

import (
	"fmt"
	"net/netip"

	"github.com/utcp-stack/utcp/internal/header"
)

// Addrs returns the stack's addresses.
func (s *Stack) Addrs() []netip.Addr { return s.host.Addrs() }

// SetAddrs replaces the stack's addresses. As on Linux, a connection whose address has gone hears
// nothing more: it goes on if the address comes back, and otherwise times out.
func (s *Stack) SetAddrs(addrs ...netip.Addr) error {
	if err := s.host.SetAddrs(addrs); err != nil {
		return fmt.Errorf("stack: %w", err)
	}
	return nil
}

// MTU returns the size of the largest packet that the stack sends.
func (s *Stack) MTU() int { return s.host.MTU(false) }

// SetMTU changes the stack's MTU, and not the device's. Open connections follow it down, and new
// ones either way. Unless [Config.MTU] is set, the stack also follows the device's own changes.
func (s *Stack) SetMTU(mtu int) error {
	if err := s.host.SetMTU(mtu); err != nil {
		return fmt.Errorf("stack: %w", err)
	}
	for _, c := range s.conns.all() {
		c.mu.Lock()
		c.m.SetDeviceMSS(s.mss(&c.id, c.local))
		c.mu.Unlock()
	}
	return nil
}

// mss returns the largest segment that fits the way to a flow's peer.
func (s *Stack) mss(id *flowID, local bool) int {
	return s.host.MTU(local) - id.remote.HeaderSize() - header.TCPSize
}
