// Package tunstack runs a stack on a kernel's TUN device for the length of one command: it finds the
// device, keeps the capture, and takes both down in order.
package tunstack

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"os"
	"slices"
	"time"

	"go.uber.org/zap"

	"github.com/utcp-stack/utcp/internal/tool/attach"
	"github.com/utcp-stack/utcp/stack"
	"github.com/utcp-stack/utcp/stack/pcap"
	"github.com/utcp-stack/utcp/tcp"
	"github.com/utcp-stack/utcp/tun"
)

// closeGrace is short because someone who has pressed Ctrl-C is waiting.
const closeGrace = time.Second

// Config describes a node. The zero value uses the one device that "utcp attach" made.
type Config struct {
	Device    string
	Addrs     []netip.Addr   // the stack's; by default the attachment's
	HostAddrs []netip.Prefix // the kernel's end of a device that is made on the spot
	MTU       int
	DNS       []netip.Addr
	TCP       tcp.Config
	Capture   string // the path of a pcap file to write
	Logger    *zap.Logger
}

// Validate finds the mistakes in c that show without looking at the network.
func (c Config) Validate() error {
	if c.MTU != 0 && (c.MTU < 576 || c.MTU > 65535) {
		return fmt.Errorf("--mtu %d: want 576 to 65535", c.MTU)
	}
	if len(c.HostAddrs) > 0 && len(c.Addrs) == 0 {
		return errors.New("--host-addr needs --addr, the stack's own address in that network")
	}
	for _, addr := range c.Addrs {
		if !addr.IsGlobalUnicast() && !addr.IsLinkLocalUnicast() {
			return fmt.Errorf("--addr %v: the stack needs a unicast address that is not loopback", addr)
		}
		for _, host := range c.HostAddrs {
			if host.Addr() == addr {
				return fmt.Errorf("--addr and --host-addr are both %v: the stack and the kernel are two hosts, and need an address each", addr)
			}
		}
	}
	return nil
}

// A Host is a running stack.
type Host struct {
	*stack.Stack
	NAT bool // others cannot connect in

	file    *os.File
	capture *pcap.Writer
}

// Open starts a node.
func Open(c Config) (*Host, error) {
	n := new(Host)
	device := tun.Config{Name: c.Device, HostAddrs: c.HostAddrs}
	switch {
	case len(c.HostAddrs) > 0:
		device.MTU = c.MTU
	case c.Device == "" || len(c.Addrs) == 0:
		a, err := findAttachment(c)
		if err != nil {
			return nil, err
		}
		device.Name, n.NAT = a.Name, a.NAT
		if len(c.Addrs) == 0 {
			c.Addrs = a.Addrs
		}
	}
	dev, err := tun.Open(device)
	if err != nil {
		return nil, err
	}
	if err := n.start(dev, c); err != nil {
		dev.Close()
		return nil, err
	}
	return n, nil
}

func findAttachment(c Config) (attach.Attachment, error) {
	a, err := attach.Find(c.Device)
	if errors.Is(err, attach.ErrNotAttached) {
		return a, fmt.Errorf("%w\nOr, as root, make a device for this run alone: --addr 10.0.0.2 --host-addr 10.0.0.1/24", err)
	}
	if err != nil {
		return a, fmt.Errorf("choosing the device (--dev): %w", err)
	}
	for _, addr := range c.Addrs {
		if !slices.Contains(a.Addrs, addr) {
			return a, fmt.Errorf("%s is attached as %v, and the host would drop packets from %v: leave --addr out, or add --host-addr for a new device", a.Name, a.Addrs, addr)
		}
	}
	return a, nil
}

func (n *Host) start(dev tun.Device, c Config) (err error) {
	if mtu, err := dev.MTU(); err == nil && c.MTU > mtu {
		return fmt.Errorf("--mtu %d is above the device's %d", c.MTU, mtu)
	}
	config := stack.Config{Addrs: c.Addrs, DNS: c.DNS, MTU: c.MTU, TCP: c.TCP, Logger: c.Logger}
	// Only now, so that a device which cannot be opened does not cost an earlier capture.
	if c.Capture != "" {
		if n.file, err = os.Create(c.Capture); err != nil {
			return fmt.Errorf("--pcap: %w", err)
		}
		n.capture = pcap.NewWriter(n.file)
		config.OnPacket = n.capture.WritePacket
	}
	if n.Stack, err = stack.New(dev, config); err != nil {
		return errors.Join(err, n.closeCapture())
	}
	return nil
}

// Close gives the connections a moment to end in order, stops the stack and completes the capture.
// A command whose success hangs on its last bytes calls Shutdown first.
func (n *Host) Close() error {
	ctx, cancel := context.WithTimeout(context.Background(), closeGrace)
	defer cancel()
	_ = n.Shutdown(ctx) // what is left by now has been given up
	return n.closeCapture()
}

func (n *Host) closeCapture() error {
	if n.capture == nil {
		return nil
	}
	if err := cmp.Or(n.capture.Flush(), n.file.Close()); err != nil {
		return fmt.Errorf("the capture is incomplete: %w", err)
	}
	return nil
}

// Endpoints lists where a socket that is bound to local can be reached.
func (n *Host) Endpoints(local net.Addr) []netip.AddrPort {
	bound := local.(interface{ AddrPort() netip.AddrPort }).AddrPort()
	if !bound.Addr().Unmap().IsUnspecified() {
		return []netip.AddrPort{netip.AddrPortFrom(bound.Addr().Unmap(), bound.Port())}
	}
	var all []netip.AddrPort
	for _, addr := range n.Addrs() {
		all = append(all, netip.AddrPortFrom(addr, bound.Port()))
	}
	return all
}
