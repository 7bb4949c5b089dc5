package netnstests

import (
	"fmt"
	"regexp"
	"strconv"
	"testing"

	"golang.org/x/sys/unix"

	"github.com/utcp-stack/utcp/stack"
	"github.com/utcp-stack/utcp/tcp"
)

// watchJumbos gives that verdict on the jumbo segments that leave the TUN, and returns their counter.
// Connection tracking must find them valid, or a usual firewall would drop them.
func (n *network) watchJumbos(verdict string) (count func() int) {
	n.run(n.near, "nft", fmt.Sprintf(`add table inet jumbo
		add chain inet jumbo in { type filter hook prerouting priority 0; }
		add rule inet jumbo in meta length gt 65575 ct state established counter %s`, verdict))
	return func() int {
		packets := regexp.MustCompile(`packets (\d+)`).FindStringSubmatch(n.run(n.near, "nft", "list table inet jumbo"))
		total, err := strconv.Atoi(packets[1])
		must(n.t, err)
		return total
	}
}

// untilJumbos returns a connection that has sent that many jumbo segments, or nil if this kernel is
// too old for them and was sent none. It tries several, since a chance loss ends them.
func (n *network) untilJumbos(f family, count func() int, least int) (ours, theirs stream) {
	var name unix.Utsname
	var major, minor int
	must(n.t, unix.Uname(&name))
	_, err := fmt.Sscanf(unix.ByteSliceToString(name.Release[:]), "%d.%d", &major, &minor)
	must(n.t, err)
	old := major*1000+minor < 6007
	for try := range 20 {
		ours, theirs := n.connect(f, roles[try%2])
		before := count()
		must(n.t, deliver(ours, theirs, 1001), deliver(ours, theirs, 8<<20))
		switch sent := count() - before; {
		case sent > 0 && old:
			n.t.Fatalf("Linux %d.%d was sent a jumbo segment", major, minor)
		case sent >= least:
			return ours, theirs
		case old:
			return nil, nil
		}
	}
	n.t.Fatalf("only %d jumbo segments were sent in all", count())
	return nil, nil
}

func TestTheKernelBehindTheTUNGetsJumboSegments(t *testing.T) {
	t.Parallel()
	n := newNetwork(t, layout{})
	count := n.watchJumbos("accept")
	n.untilJumbos(ipv4, count, 20) // one that the kernel dropped would be among the last of its connection
	for _, counter := range []string{"TcpInErrs", "IpInHdrErrors", "IpExtInTruncatedPkts"} {
		if bad := n.counter(n.peer, counter); bad != 0 {
			t.Errorf("%s is %d", counter, bad)
		}
	}
}

func TestNoJumboSegmentsThroughARouterOverIPv6OrWhenSwitchedOff(t *testing.T) {
	for name, c := range map[string]struct {
		topology topology
		family   family
		off      bool
	}{"router": {routed, ipv4, false}, "IPv6": {direct, ipv6, false}, "off": {direct, ipv4, true}} {
		parallel(t, name, func(t *testing.T) {
			n := newNetwork(t, layout{topology: c.topology, stack: stack.Config{TCP: tcp.Config{InitialWindow: 200, NoJumbo: c.off}}})
			count := n.watchJumbos("accept")
			ours, theirs := n.connect(c.family, client)
			must(t, transfer(ours, theirs, 8<<20))
			if got := count(); got != 0 {
				t.Errorf("%d were sent", got)
			}
		})
	}
}

func TestOneDroppedJumboSegmentEndsThemForAllConnections(t *testing.T) {
	t.Parallel()
	n := newNetwork(t, layout{})
	count := n.watchJumbos("drop")
	ours, theirs := n.untilJumbos(ipv4, count, 1)
	if ours == nil {
		return
	}
	for range 3 {
		must(t, transfer(ours, theirs, 8<<20))
		ours, theirs = n.connect(ipv4, client)
	}
	if got := count(); got != 1 {
		t.Errorf("%d were sent", got)
	}
}
