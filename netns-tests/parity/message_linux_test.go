package parity

import (
	"encoding/binary"
	"net"
	"net/netip"
	"syscall"
	"time"
	"unsafe"

	"golang.org/x/net/ipv4"
	"golang.org/x/net/ipv6"
	"golang.org/x/sys/unix"

	"github.com/utcp-stack/utcp/stack"
)

var messageScenarios = []scenario{
	{"udp/messages read", messagesRead},
	{"udp/messages written", messagesWritten},
	{"udp/groups", udpGroups},
}

// askForMessages has a kernel's socket report what a stack's always does.
func (w *world) askForMessages(c udpConn, is4 bool) udpConn {
	w.must(c.SetDeadline(time.Now().Add(patience)))
	level, options := unix.IPPROTO_IPV6, []int{unix.IPV6_RECVPKTINFO, unix.IPV6_RECVHOPLIMIT, unix.IPV6_RECVTCLASS}
	if is4 {
		level, options = unix.IPPROTO_IP, []int{unix.IP_PKTINFO, unix.IP_RECVTTL, unix.IP_RECVTOS}
	}
	if kernel, ok := c.(syscall.Conn); ok {
		raw, err := kernel.SyscallConn()
		w.must(err)
		w.must(raw.Control(func(fd uintptr) {
			for _, option := range options {
				w.must(unix.SetsockoptInt(int(fd), level, option, 1))
			}
		}))
	}
	return c
}

// readMessage reads a datagram, and its control messages by this project's parser and by x/net's.
func readMessage(c udpConn) []any {
	p, oob := make([]byte, 9), make([]byte, 128)
	n, oobn, flags, from, err := c.ReadMsgUDP(p, oob)
	if err != nil {
		return values(err)
	}
	var ours stack.ControlMessage
	var m4 ipv4.ControlMessage
	var m6 ipv6.ControlMessage
	parsed := values(ours.Parse(oob[:oobn]), m4.Parse(oob[:oobn]), m6.Parse(oob[:oobn]))
	return append(parsed, p[:n], oobn, flags, from, ours, m4.Dst, m4.TTL, m6.Dst, m6.HopLimit, m6.TrafficClass)
}

func intMessage(level, kind, value int32) []byte {
	b := make([]byte, unix.CmsgSpace(4))
	h := (*unix.Cmsghdr)(unsafe.Pointer(&b[0]))
	h.Level, h.Type = level, kind
	h.SetLen(unix.CmsgLen(4))
	binary.NativeEndian.PutUint32(b[unix.CmsgLen(0):], uint32(value))
	return b
}

func messagesRead(w *world) {
	for _, to := range []string{"10.0.0.2:1", "255.255.255.255:2", "224.0.0.1:3", "[fd00::2]:4"} {
		a := netip.MustParseAddrPort(to)
		network, from := "udp6", netip.MustParseAddr("fd00::1")
		if a.Addr().Is4() {
			network, from = "udp4", netip.MustParseAddr("10.0.0.1") // which also chooses the link for a group
		}
		c := w.askForMessages(w.udpListener(network, ":"+to[len(to)-1:]), a.Addr().Is4())
		peer := need(w.peer.ListenPacket(network, ":0"))(w).(udpConn)
		_, _, err := peer.WriteMsgUDPAddrPort([]byte("in"), (&stack.ControlMessage{Src: from, TTL: 9, ECN: 2}).Marshal(), a)
		w.must(err)
		w.note(to)(readMessage(c)...)
	}
}

func messagesWritten(w *world) {
	source := func(text string) []byte { return (&stack.ControlMessage{Src: netip.MustParseAddr(text)}).Marshal() }
	type message struct {
		name string
		oob  []byte
	}
	for _, family := range []struct {
		network, to    string
		level, ttl, ds int32
		sources        []message
	}{
		{"udp4", "10.0.0.1:53", unix.IPPROTO_IP, unix.IP_TTL, unix.IP_TOS, []message{
			{"own", source("10.0.0.2")}, {"none", source("0.0.0.0")}, {"another's", source("10.0.0.9")}, {"loopback", source("127.0.0.1")},
			{"a group", source("224.0.0.1")}, {"by x/net", (&ipv4.ControlMessage{Src: net.IP{10, 0, 0, 2}}).Marshal()},
			{"TTL 0", intMessage(unix.IPPROTO_IP, unix.IP_TTL, 0)},
		}},
		{"udp6", "[fd00::1]:53", unix.IPPROTO_IPV6, unix.IPV6_HOPLIMIT, unix.IPV6_TCLASS, []message{
			{"own", source("fd00::2")}, {"none", source("::")}, {"another's", source("fd00::9")},
			{"by x/net", (&ipv6.ControlMessage{Src: net.ParseIP("fd00::2"), HopLimit: 3, TrafficClass: 0xb9}).Marshal()},
		}},
	} {
		peer := w.askForMessages(need(w.peer.ListenPacket(family.network, family.to))(w).(udpConn), family.network == "udp4")
		c := w.udpListener(family.network, ":7")
		for _, m := range append(family.sources, []message{
			{"nil", (*stack.ControlMessage)(nil).Marshal()},
			{"TTL 255", intMessage(family.level, family.ttl, 255)}, {"TTL 256", intMessage(family.level, family.ttl, 256)},
			{"TTL -1", intMessage(family.level, family.ttl, -1)}, {"class", intMessage(family.level, family.ds, 0xb9)},
			{"class 256", intMessage(family.level, family.ds, 256)}, {"unknown", intMessage(family.level, 999, 0)},
		}...) {
			n, oobn, err := c.WriteMsgUDPAddrPort([]byte("out"), m.oob, netip.MustParseAddrPort(family.to))
			if w.note(family.network, m.name)(n, oobn, err); err == nil {
				w.note(family.network, m.name, "arrives")(readMessage(peer)...)
			}
		}
	}
}

func udpGroups(w *world) {
	for _, network := range []string{"udp", "udp4", "udp6"} {
		for _, group := range []*net.UDPAddr{
			{IP: net.IP{224, 0, 0, 251}, Port: 5353}, {IP: net.ParseIP("ff05::fb"), Port: 5354}, {IP: net.IP{10, 0, 0, 2}, Port: 5355}, {Port: 5356}, nil,
		} {
			if group != nil && group.IP != nil && network == map[bool]string{true: "udp6", false: "udp4"}[group.IP.To4() != nil] {
				continue // package net lets the wrong family through to the kernel, and the stack refuses it
			}
			c, err := open(w,
				func() (net.Conn, error) {
					ifi, err := net.InterfaceByName(link)
					w.must(err)
					return net.ListenMulticastUDP(network, ifi, group)
				},
				func() (net.Conn, error) { return w.stack.ListenMulticastUDP(network, nil, group) })
			if w.note("join", network, group)(c, err); err == nil {
				w.must(c.Close())
			}
			if group != nil {
				c, err := w.listenPacket(network, group.String())
				if w.note("listen", network, group)(c, err); err == nil {
					w.must(c.Close())
				}
			}
		}
	}
	c := w.udpListener("udp4", ":67")
	w.must(c.SetDeadline(time.Now().Add(patience)))
	for _, to := range []net.IP{net.IPv4bcast, net.IPv4allsys} {
		w.note("to", to)(c.WriteTo([]byte("all"), &net.UDPAddr{IP: to, Port: 67}))
		w.note("it hears itself")(c.ReadFrom(make([]byte, 9)))
	}
}
