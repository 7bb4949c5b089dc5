package parity

import (
	"bytes"
	"net"
	"net/netip"
	"time"
)

var udpScenarios = []scenario{
	{"udp/methods", udpStates},
	{"udp/destinations", udpDestinations},
	{"udp/sizes", udpSizes},
	{"udp/errors", udpErrors},
	{"udp/blocked", udpBlocked},
}

var udpPeer = &net.UDPAddr{IP: net.IP{10, 0, 0, 1}, Port: 53}

var udpMethods = []method[udpConn]{
	{"Read", func(c udpConn) []any { return read(c) }},
	{"Read nothing", func(c udpConn) []any { return values(c.Read(nil)) }},
	{"ReadFrom", func(c udpConn) []any { return values(c.ReadFrom(make([]byte, 9))) }},
	{"ReadFrom nothing", func(c udpConn) []any { return values(c.ReadFrom(nil)) }},
	{"ReadFromUDP", func(c udpConn) []any { return values(c.ReadFromUDP(make([]byte, 1))) }},
	{"ReadFromUDPAddrPort", func(c udpConn) []any { return values(c.ReadFromUDPAddrPort(make([]byte, 9))) }},
	{"Write", func(c udpConn) []any { return values(c.Write([]byte("out"))) }},
	{"WriteTo", func(c udpConn) []any { return values(c.WriteTo([]byte("out"), udpPeer)) }},
	{"WriteTo nil", func(c udpConn) []any { return values(c.WriteTo(nil, nil)) }},
	{"WriteTo TCP", func(c udpConn) []any { return values(c.WriteTo(nil, (*net.TCPAddr)(udpPeer))) }},
	{"WriteToUDP nil", func(c udpConn) []any { return values(c.WriteToUDP(nil, nil)) }},
	{"WriteToUDPAddrPort", func(c udpConn) []any { return values(c.WriteToUDPAddrPort(nil, udpPeer.AddrPort())) }},
	{"WriteToUDPAddrPort zero", func(c udpConn) []any { return values(c.WriteToUDPAddrPort(nil, netip.AddrPort{})) }},
	{"ReadMsgUDP", func(c udpConn) []any { return values(c.ReadMsgUDP(make([]byte, 9), nil)) }},
	{"ReadMsgUDPAddrPort cut", func(c udpConn) []any { return values(c.ReadMsgUDPAddrPort(make([]byte, 1), nil)) }},
	{"WriteMsgUDP", func(c udpConn) []any { return values(c.WriteMsgUDP([]byte("out"), nil, udpPeer)) }},
	{"WriteMsgUDP nil", func(c udpConn) []any { return values(c.WriteMsgUDP([]byte("out"), nil, nil)) }},
	{"WriteMsgUDPAddrPort", func(c udpConn) []any { return values(c.WriteMsgUDPAddrPort([]byte("out"), nil, udpPeer.AddrPort())) }},
	{"WriteMsgUDPAddrPort zero", func(c udpConn) []any { return values(c.WriteMsgUDPAddrPort([]byte("out"), nil, netip.AddrPort{})) }},
	{"addresses", func(c udpConn) []any { return values(c.LocalAddr(), c.RemoteAddr()) }},
	{"buffers", func(c udpConn) []any { return values(c.SetReadBuffer(1<<16), c.SetWriteBuffer(1<<16)) }},
	{"deadlines", func(c udpConn) []any {
		return values(c.SetDeadline(past), c.SetReadDeadline(past), c.SetWriteDeadline(past))
	}},
	{"Close", func(c udpConn) []any { return values(c.Close()) }},
}

func (w *world) udpListener(network, address string) udpConn {
	return need(w.listenPacket(network, address))(w).(udpConn)
}

func (w *world) udpPeer() udpConn {
	c := need(w.peer.ListenPacket("udp", ":53"))(w)
	w.must(c.SetDeadline(time.Now().Add(patience)))
	return c.(udpConn)
}

func udpStates(w *world) {
	peer := w.udpPeer()
	for _, kind := range []string{"connected", "udp", "udp4"} {
		for _, state := range []string{"open", "expired", "closed"} {
			var c udpConn
			if kind == "connected" {
				c = need(w.dial("udp", udpPeer.String()))(w).(udpConn)
			} else {
				c = w.udpListener(kind, ":0")
			}
			for range udpMethods { // enough that no read blocks
				_, err := peer.WriteTo([]byte("in"), &net.UDPAddr{IP: net.IP{10, 0, 0, 2}, Port: c.LocalAddr().(*net.UDPAddr).Port})
				w.must(err)
			}
			switch state {
			case "expired":
				w.must(c.SetDeadline(past))
			case "closed":
				w.must(c.Close())
			}
			for _, m := range udpMethods {
				w.note(kind, state, m.name)(m.call(c)...)
			}
		}
	}
}

func udpDestinations(w *world) {
	peer, own := w.udpPeer(), w.udpListener("udp", ":53")
	w.must(own.SetDeadline(time.Now().Add(patience)))
	for _, at := range [][2]string{{"udp", ":0"}, {"udp4", ":0"}, {"udp6", ":0"}, {"udp", "10.0.0.2:0"}, {"udp", "[fd00::2]:0"}, {"udp", "127.0.0.1:0"}} {
		c := w.udpListener(at[0], at[1])
		for _, a := range append(typedAddrs(53), &net.TCPAddr{IP: udpPeer.IP}) {
			to := (*net.UDPAddr)(a)
			n, err := c.WriteToUDP([]byte("out"), to)
			if w.note(at, to)(n, err); err != nil {
				continue
			}
			receiver := own
			if to.IP.Equal(udpPeer.IP) || to.IP.Equal(net.ParseIP("fd00::1")) {
				receiver = peer
			}
			w.note(at, to, "arrives")(receiver.ReadFrom(make([]byte, 9)))
		}
	}
}

func udpSizes(w *world) {
	peer, got := w.udpPeer(), make([]byte, 1<<16)
	for _, address := range []string{"10.0.0.1:53", "[fd00::1]:53"} {
		c := need(w.dial("udp", address))(w)
		w.must(c.SetDeadline(time.Now().Add(patience)))
		for _, size := range []int{0, 1, 1472, 1473, 9000, 65507, 65508, 65527, 65528} {
			n, err := c.Write(bulk[:size])
			if w.note(address, size)(n, err); err != nil {
				continue
			}
			n, from, err := peer.ReadFrom(got)
			w.note("the peer")(n, from, err, bytes.Equal(got[:n], bulk[:size]))
			w.note("its echo")(peer.WriteTo(got[:n], from))
			n, err = c.Read(got)
			w.note("Read")(n, err, bytes.Equal(got[:n], bulk[:size]))
		}
	}
}

func udpErrors(w *world) {
	for _, address := range []string{"10.0.0.1:9", "[fd00::1]:9", "127.0.0.1:9", "[::1]:9"} {
		c := need(w.dial("udp", address))(w)
		w.must(c.SetDeadline(time.Now().Add(patience)))
		w.note(address)(c.Write([]byte("out")))
		w.note("Read")(read(c)...)
		w.note("reported once")(w.unblocked(c, func() []any { return read(c) })...)
	}
	// A connected socket hears only its peer, and a stranger is told that the port is closed.
	c := need(w.dial("udp", udpPeer.String()))(w)
	stranger := need(w.peer.Dial("udp", c.LocalAddr().String()))(w)
	w.must(stranger.SetDeadline(time.Now().Add(patience)))
	w.note("a stranger")(stranger.Write([]byte("in")))
	w.note("its Read")(read(stranger)...)
	w.note("Read")(w.unblocked(c, func() []any { return read(c) })...)
}

func udpBlocked(w *world) {
	for _, e := range []method[udpConn]{
		{"Close", func(c udpConn) []any { return values(c.Close()) }},
		{"a past deadline", func(c udpConn) []any { return values(c.SetReadDeadline(past)) }},
		{"a near deadline", func(c udpConn) []any { return values(c.SetDeadline(soon())) }},
		{"a datagram", func(c udpConn) []any { return values(c.WriteTo([]byte("in"), c.LocalAddr())) }},
	} {
		c := w.udpListener("udp", "10.0.0.2:0")
		reading := w.block(func() []any { return values(c.ReadFrom(make([]byte, 9))) })
		w.note(e.name)(e.call(c)...)
		w.note("ended by", e.name)(reading.wait()...)
	}
}
