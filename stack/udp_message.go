package stack

import (
	"fmt"
	"net"
	"net/netip"
	"syscall"

	"github.com/utcp-stack/utcp/internal/header"
	"github.com/utcp-stack/utcp/stack/internal/cmsg"
)

// The flags that ReadMsgUDP reports. They have Linux's values on every system.
const (
	msgControlCut = 0x8  // MSG_CTRUNC
	msgCut        = 0x20 // MSG_TRUNC
)

// A ControlMessage is what goes beside a datagram in ReadMsgUDP and WriteMsgUDP. Those carry it as
// Linux does, so on Linux the types of this name in golang.org/x/net/ipv4 and ipv6 work as well.
type ControlMessage struct {
	// Dst is the address that a datagram was sent to. It is not used in sending.
	Dst netip.Addr
	// Src is the address to send from, or the zero Addr for the socket's own choice. On a datagram that
	// was read, it is the one to answer from.
	Src netip.Addr
	// TTL is the time to live or the hop limit, or zero for the default.
	TTL uint8
	// ECN is the codepoint of RFC 3168, from 0 to 3.
	ECN uint8
}

// Parse reads the out-of-band data from ReadMsgUDP.
func (m *ControlMessage) Parse(oob []byte) error {
	var in cmsg.Info
	if !in.Parse(oob) {
		return fmt.Errorf("stack: a control message is cut short or unknown: %w", syscall.EINVAL)
	}
	*m = ControlMessage{Dst: in.Dst, Src: in.Src, TTL: in.HopLimit, ECN: in.Class & header.CE}
	return nil
}

// Marshal returns the out-of-band data for WriteMsgUDP, which for a nil m is none.
func (m *ControlMessage) Marshal() []byte {
	if m == nil {
		return nil
	}
	in, b := cmsg.Info{Src: m.Src.Unmap(), HopLimit: m.TTL, Class: m.ECN & header.CE}, make([]byte, cmsg.MaxSize)
	n, _ := in.Put(b, !in.Src.Is6())
	return b[:n]
}

// ReadMsgUDP is [net.UDPConn.ReadMsgUDP]. A stack has no socket options, so oob gets the datagram's
// destination, TTL and traffic class without being asked, as far as they fit; 128 bytes hold them all.
// [ControlMessage.Parse] reads them.
func (c *UDPConn) ReadMsgUDP(p, oob []byte) (n, oobn, flags int, addr *net.UDPAddr, err error) {
	addr = new(net.UDPAddr)
	n, oobn, flags, from, err := c.readMsg(p, oob, addr)
	if !from.IsValid() {
		return 0, 0, 0, nil, err
	}
	*addr = *net.UDPAddrFromAddrPort(from)
	return n, oobn, flags, addr, err
}

// ReadMsgUDPAddrPort is ReadMsgUDP with a [netip.AddrPort].
func (c *UDPConn) ReadMsgUDPAddrPort(p, oob []byte) (n, oobn, flags int, addr netip.AddrPort, err error) {
	return c.readMsg(p, oob, nil)
}

func (c *UDPConn) readMsg(p, oob []byte, as *net.UDPAddr) (n, oobn, flags int, addr netip.AddrPort, err error) {
	if !c.ok() {
		return 0, 0, 0, addr, syscall.EINVAL
	}
	d, err := c.receive(as)
	if err != nil { // package net gives an empty address of the socket's family
		if addr = netip.AddrPortFrom(netip.IPv4Unspecified(), 0); c.network&inet6 != 0 {
			addr = netip.AddrPortFrom(netip.IPv6Unspecified(), 0)
		}
		return 0, 0, 0, addr, c.opError("read", "recvmsg", c.RemoteAddr(), err)
	}
	if n = copy(p, d.data); n < len(d.data) {
		flags |= msgCut
	}
	if len(oob) > 0 {
		in := cmsg.Info{Dst: d.dst.Netip(), Src: d.dst.Netip(), HopLimit: d.hopLimit, Class: d.class}
		if c.s.host.IsGroup(in.Dst) {
			own, _ := c.s.host.Source(&d.src) // unspecified, if the stack has none
			in.Src = own.Netip()
		}
		var short bool
		if oobn, short = in.Put(oob, in.Dst.Is4()); short {
			flags |= msgControlCut
		}
	}
	return n, oobn, flags, c.s.report(c.network, d.from()), nil
}

// WriteMsgUDP is [net.UDPConn.WriteMsgUDP]. The messages in oob may set the source address, the TTL and
// the traffic class, as [ControlMessage.Marshal] does. Any other fails with EINVAL.
func (c *UDPConn) WriteMsgUDP(p, oob []byte, addr *net.UDPAddr) (n, oobn int, err error) {
	return c.writeMsg(p, oob, (*sockaddr)(addr), addr, (*sockaddr)(addr).as(netUDP))
}

// WriteMsgUDPAddrPort is WriteMsgUDP with a [netip.AddrPort].
func (c *UDPConn) WriteMsgUDPAddrPort(p, oob []byte, addr netip.AddrPort) (n, oobn int, err error) {
	var to *sockaddr
	if addr.IsValid() {
		to = sockaddrOf(addr)
	}
	return c.writeMsg(p, oob, to, nil, udpAddrPort{addr})
}

func (c *UDPConn) writeMsg(p, oob []byte, to *sockaddr, as *net.UDPAddr, named net.Addr) (n, oobn int, err error) {
	if !c.ok() {
		return 0, 0, syscall.EINVAL
	}
	switch e := (envelope{as: as}); {
	case !e.Parse(oob):
		err = syscall.EINVAL
	case to == nil && c.connected:
		n, err = c.send(p, &e)
	default:
		n, err = c.sendTo(p, to, e)
	}
	if err != nil {
		return 0, 0, c.opError("write", "sendmsg", named, err)
	}
	return n, len(oob), nil
}
