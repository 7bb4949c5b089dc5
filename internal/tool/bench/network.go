package bench

import (
	"errors"
	"fmt"
	"net/netip"
	"os"
	"time"

	"github.com/vishvananda/netlink"

	"github.com/utcp-stack/utcp/internal/sandbox"
	"github.com/utcp-stack/utcp/internal/tool/units"
	"github.com/utcp-stack/utcp/tun"
	"github.com/utcp-stack/utcp/tun/netem"
)

// The addresses are from the range for benchmarks (RFC 2544), and exist only in a trial's namespaces.
var (
	peerAddr    = netip.MustParseAddr("198.18.0.1")
	kernelAddr  = netip.MustParseAddr("198.18.0.2")
	stackAddr   = netip.MustParseAddr("198.18.1.2")
	peerService = netip.AddrPortFrom(peerAddr, servicePort).String()
)

const (
	servicePort = 5001
	wireName    = "wire0"
	tunQueue    = 10000 // packets
)

// A network is the namespaces of one trial.
//
//	direct, a TUN    stack --TUN-- peer's kernel                       (near is far)
//	direct, kernel   kernel --veth-- peer's kernel
//	routed           [stack --TUN--] kernel --veth-- peer's kernel
//	a path           [stack --TUN--] kernel --emulator-- peer's kernel
type network struct {
	near, far *sandbox.Namespace
	emulator  *netem.Link
}

// build must be followed by close, even if it fails. An emulator starts as a perfect wire.
func (n *network) build(attachment Attachment, routed, emulated bool) (err error) {
	if n.far, err = newNamespace(); err != nil {
		return err
	}
	if !routed && !emulated && attachment != Sockets {
		n.near = n.far
		return n.far.AddAddr("lo", netip.PrefixFrom(peerAddr, 32))
	}
	if n.near, err = newNamespace(); err != nil {
		return err
	}
	if emulated {
		err = n.emulate()
	} else {
		err = sandbox.Veth(n.near, wireName, n.far, wireName)
	}
	if err != nil {
		return err
	}
	return errors.Join(
		n.near.AddAddr(wireName, netip.PrefixFrom(kernelAddr, 24)),
		n.near.Sysctl("net.ipv4.ip_forward", "1"),
		n.far.AddAddr(wireName, netip.PrefixFrom(peerAddr, 24)),
		n.far.AddRoute(wireName, netip.PrefixFrom(stackAddr, 32), kernelAddr),
	)
}

func newNamespace() (*sandbox.Namespace, error) {
	ns, err := sandbox.New()
	if err != nil {
		return nil, err
	}
	for name, value := range map[string]string{
		"net.ipv4.tcp_no_metrics_save":       "1",    // a connection learns nothing from earlier ones
		"net.ipv4.tcp_max_tw_buckets":        "1000", // TIME-WAIT at the peer holds up no new connection
		"net.ipv6.conf.default.disable_ipv6": "1",    // no router solicitations on the path
	} {
		if err := ns.Sysctl(name, value); err != nil && !errors.Is(err, os.ErrNotExist) {
			ns.Close()
			return nil, err
		}
	}
	return ns, nil
}

func (n *network) emulate() (err error) {
	var ends [2]tun.Device
	for i, ns := range []*sandbox.Namespace{n.near, n.far} {
		err = errors.Join(err, ns.Do(func() (err error) {
			ends[i], err = tun.Open(tun.Config{Name: wireName, MTU: MTU})
			return err
		}))
	}
	if err == nil {
		n.emulator, err = netem.Join(ends[0], ends[1], netem.Path{}, netem.Path{})
	}
	for _, end := range ends {
		if err != nil && end != nil {
			end.Close()
		}
	}
	return err
}

// routeToStack is called once the stack's driver has made its TUN.
func (n *network) routeToStack() error {
	return errors.Join(
		n.near.SetTxQueueLen(TUNName, tunQueue),
		n.near.SetUp(TUNName),
		n.near.AddRoute(TUNName, netip.PrefixFrom(stackAddr, 32), netip.Addr{}),
	)
}

func (n *network) close() {
	if n.emulator != nil {
		n.emulator.Close()
	}
	for _, ns := range []*sandbox.Namespace{n.near, n.far} {
		if ns != nil {
			ns.Close()
		}
	}
}

// strain is how hard the emulator found a trial.
type strain struct {
	lateness time.Duration // the mean, in the worse direction
	dropped  int64         // packets that its devices lost
	cpu      float64       // in cores
}

func (n *network) strain(cpu, elapsed time.Duration) (strain, error) {
	forward, reverse := n.emulator.Stats()
	s := strain{
		lateness: max(forward.MeanLateness, reverse.MeanLateness),
		dropped:  forward.DeviceErrors + reverse.DeviceErrors,
		cpu:      cpu.Seconds() / elapsed.Seconds(),
	}
	for _, ns := range []*sandbox.Namespace{n.near, n.far} {
		err := ns.Do(func() error {
			link, err := netlink.LinkByName(wireName)
			if err == nil && link.Attrs().Statistics != nil {
				s.dropped += int64(link.Attrs().Statistics.TxDropped)
			}
			return err
		})
		if err != nil {
			return s, fmt.Errorf("reading the counters of the emulator's device: %w", err)
		}
	}
	return s, nil
}

// complaints lists the signs that the emulator, and not the stack, was the limit.
func (s strain) complaints(path Path) (signs []string) {
	const (
		wakeUp  = 200 * time.Microsecond // a sleeping process is about this late at best
		busyCPU = 0.8                    // a direction's packets are written by one goroutine
	)
	if s.lateness > max(path.trip()/20, wakeUp) {
		signs = append(signs, "packets left "+units.FormatDuration(s.lateness)+" late on average")
	}
	if s.dropped > 0 {
		signs = append(signs, fmt.Sprintf("its devices dropped %d packets", s.dropped))
	}
	if s.cpu > busyCPU {
		signs = append(signs, fmt.Sprintf("it used %.0f%% of a core", s.cpu*100))
	}
	return signs
}
