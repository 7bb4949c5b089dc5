package wiretest

import (
	"net/netip"
	"testing"

	"github.com/utcp-stack/utcp/stack"
)

func TestGroupsOfLessThanLinkScopeAreNotHeardFromTheLink(t *testing.T) {
	for group, heard := range map[string]bool{"ff00::7": false, "ff01::7": false, "ff11::7": false, "ff02::7": true} {
		h := newHost(t, v6, stack.Config{})
		r := route{v6.src, netip.MustParseAddr(group)}
		c, err := h.ListenPacket("udp", netip.AddrPortFrom(r.dst, 53).String())
		must(t, err)
		h.inject(r.ip(protoUDP, r.udp(9, 53, []byte("x"))))
		equal(t, group+" is heard", h.datagram(c) != nil, heard)
		h.silent()
	}
}
