package netnstests

import (
	"bytes"
	"net"
	"slices"
	"testing"

	"golang.org/x/net/icmp"
	xipv4 "golang.org/x/net/ipv4"
	xipv6 "golang.org/x/net/ipv6"
	"golang.org/x/sys/unix"

	"github.com/utcp-stack/utcp/stack"
)

func TestEchoSocketPingsTheKernel(t *testing.T) {
	eachFamily(t, func(t *testing.T, f family) {
		n := newNetwork(t, layout{topology: routed})
		c := n.keep(n.stack.Dial("ping", f.far.String()))
		var kind, want icmp.Type = xipv4.ICMPTypeEcho, xipv4.ICMPTypeEchoReply
		if f == ipv6 {
			kind, want = xipv6.ICMPTypeEchoRequest, xipv6.ICMPTypeEchoReply
		}
		for seq, size := range []int{1, 1400, 9000} {
			data, b := payload(size), make([]byte, 1<<16)
			request, err := (&icmp.Message{Type: kind, Body: &icmp.Echo{Seq: seq, Data: data}}).Marshal(nil)
			must(t, err)
			_, err = c.Write(request)
			must(t, err)
			got, err := c.Read(b)
			must(t, err)
			reply, err := icmp.ParseMessage(kind.Protocol(), b[:got])
			if must(t, err); reply.Type != want || reply.Body.(*icmp.Echo).Seq != seq || !bytes.Equal(reply.Body.(*icmp.Echo).Data, data) {
				t.Errorf("%d bytes drew %+v", size, reply)
			}
		}
	})
}

// What the kernel makes of a datagram, and what x/net makes of ours, must both say the same.
func TestControlMessagesAreTheKernels(t *testing.T) {
	eachFamily(t, func(t *testing.T, f family) {
		n := newNetwork(t, layout{})
		ourConn, theirConn := n.connectUDP(f)
		ours, theirs := ourConn.(*stack.UDPConn), theirConn.(*net.UDPConn)
		raw, err := theirs.SyscallConn()
		must(t, err, raw.Control(func(fd uintptr) {
			level, options := unix.SOL_IP, []int{unix.IP_PKTINFO, unix.IP_RECVTTL, unix.IP_RECVTOS}
			if f == ipv6 {
				level, options = unix.SOL_IPV6, []int{unix.IPV6_RECVPKTINFO, unix.IPV6_RECVHOPLIMIT, unix.IPV6_RECVTCLASS}
			}
			for _, option := range options {
				must(t, unix.SetsockoptInt(int(fd), level, option, 1))
			}
		}))
		b, oob := make([]byte, 9), make([]byte, 128)
		var got stack.ControlMessage
		_, _, err = ours.WriteMsgUDP(b, (&stack.ControlMessage{TTL: 9, ECN: 2}).Marshal(), nil)
		must(t, err)
		_, size, _, _, err := theirs.ReadMsgUDP(b, oob)
		if must(t, err, got.Parse(oob[:size])); got.Dst != f.gateway || got.TTL != 9 || got.ECN != 2 {
			t.Errorf("the kernel read %+v", got)
		}

		_, _, err = theirs.WriteMsgUDP(b, (&stack.ControlMessage{TTL: 5, ECN: 3, Src: f.gateway}).Marshal(), nil)
		must(t, err)
		_, size, _, _, err = ours.ReadMsgUDP(b, oob)
		var four xipv4.ControlMessage
		var six xipv6.ControlMessage
		must(t, err, got.Parse(oob[:size]), four.Parse(oob[:size]), six.Parse(oob[:size]))
		if got.ECN != 3 || four.TTL+six.HopLimit != 5 || !slices.Concat(four.Dst, six.Dst).Equal(f.stack.AsSlice()) {
			t.Errorf("we read %+v, which x/net takes for %v and %v", got, &four, &six)
		}
	})
}
