package stack

import (
	"net"
	"slices"
	"syscall"

	"github.com/utcp-stack/utcp/internal/drop"
	"github.com/utcp-stack/utcp/internal/header"
	"github.com/utcp-stack/utcp/stack/internal/ip"
)

// ListenMulticastUDP is [net.ListenMulticastUDP]. A stack has one link, so ifi is not used.
//
// No IGMP or MLD report is sent, since a TUN passes on all that is routed to it. The socket hears its
// own group, and not those that other sockets have joined.
func (s *Stack) ListenMulticastUDP(network string, _ *net.Interface, gaddr *net.UDPAddr) (*UDPConn, error) {
	at := (*sockaddr)(gaddr)
	n, err := parseNetworkOf(netUDP, network)
	switch {
	case err != nil:
	case gaddr == nil || gaddr.IP == nil:
		err = errMissingAddress
	case !gaddr.IP.IsMulticast():
		err = syscallError("setsockopt", syscall.EINVAL)
	}
	if err != nil {
		return nil, listenError(network, at.as(netUDP), err)
	}
	c, err := s.listenUDP(n, at)
	if err == nil {
		c.mu.Lock()
		c.noLoop = true
		c.mu.Unlock()
	}
	return c, err
}

// members returns the sockets that take a datagram to a broadcast or multicast address.
func (s *Stack) members(id *flowID) (members []*UDPConn) {
	group := id.local.Netip()
	everyone := s.host.IsAllHosts(group)
	for _, owner := range s.udpPorts.covering(&id.local, id.localPort) {
		if c := owner.(*UDPConn); (everyone || c.group == group) && c.hears(id) {
			members = append(members, c)
		}
	}
	return members
}

// takeGroup gives a datagram to each of those, and to its flow if the group is intercepted.
func (in *intake) takeGroup(id *flowID, data []byte, each int) drop.Reason {
	s := in.s
	members := s.members(id)
	for _, c := range members {
		s.drop(in.deliver(c, id.remotePort, data, each))
	}
	switch {
	case !in.packet.Local && !id.remote.Netip().IsUnspecified() && slices.Contains(s.cfg.InterceptGroups, id.local.Netip()):
		if c := s.flows.find(id); c != nil {
			return in.deliver(c, id.remotePort, data, each)
		}
		return in.interceptUDP(id, data, each)
	case len(members) == 0:
		return drop.NotOurs
	}
	return drop.None
}

// sendToGroup sends a datagram to the link, and to the stack's own members of the group.
func (c *UDPConn) sendToGroup(r ip.Route, id *flowID, message []byte) {
	s, multicast := c.s, id.remote.Netip().IsMulticast()
	s.host.Send(&r, header.ProtoUDP, message)
	if back := (flowID{id.remote, id.local, id.remotePort, id.localPort}); (!multicast || !c.noLoop) && len(s.members(&back)) > 0 {
		r.Local, r.MTU = true, s.host.MTU(true)
		s.host.Send(&r, header.ProtoUDP, message)
	}
}
