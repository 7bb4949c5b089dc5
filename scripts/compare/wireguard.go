//go:build linux

package main

import (
	"context"
	"crypto/ecdh"
	"crypto/sha256"
	"fmt"
	"net"
	"net/netip"

	"golang.zx2c4.com/wireguard/conn"
	"golang.zx2c4.com/wireguard/device"
	wgnetstack "golang.zx2c4.com/wireguard/tun/netstack"

	"github.com/utcp-stack/utcp/internal/tool/bench"
	"github.com/utcp-stack/utcp/internal/tool/tcpspec"
	"github.com/utcp-stack/utcp/stack"
	"github.com/utcp-stack/utcp/stack/netstack"
	"github.com/utcp-stack/utcp/tun"
)

const tunnelMTU = device.DefaultMTU

// startTunnel runs one end's WireGuard device on dev. The two ends are processes in one namespace,
// and meet on its loopback, so their keys need be no secret.
func startTunnel(dev tun.Device, job bench.Job) error {
	own, other := 51820, 51821
	if job.Peer {
		own, other = other, own
	}
	key := func(port int) []byte { return new(sha256.Sum256(fmt.Append(nil, port)))[:] }
	otherKey, err := ecdh.X25519().NewPrivateKey(key(other))
	if err != nil {
		return err
	}
	d := device.NewDevice(dev, conn.NewDefaultBind(), device.NewLogger(device.LogLevelSilent, ""))
	err = d.IpcSet(fmt.Sprintf("private_key=%x\nlisten_port=%d\npublic_key=%x\nendpoint=127.0.0.1:%d\nallowed_ip=0.0.0.0/0\n",
		key(own), own, otherKey.PublicKey().Bytes(), other))
	if err != nil {
		return err
	}
	return d.Up()
}

// openTunnelledUTCP dials and listens on the stack itself, so as to give it the job's settings.
func openTunnelledUTCP(job bench.Job) (bench.Host, error) {
	config, err := tcpspec.Parse(job.Stack.Tuning.Arm)
	if err != nil {
		return bench.Host{}, err
	}
	dev, network, err := netstack.CreateNetTUN([]netip.Addr{job.Addr}, nil, tunnelMTU)
	if err != nil {
		return bench.Host{}, err
	}
	s := network.Stack()
	return bench.Host{
		Dial:   (&stack.Dialer{Stack: s, KeepAlive: -1, TCP: &config}).DialContext,
		Listen: (&stack.ListenConfig{Stack: s, KeepAlive: -1, TCP: &config}).Listen,
		Repairs: func() bench.Repairs {
			r := s.Stats().TCP.Recovery
			return bench.Repairs{Retransmits: r.Retransmits.Total(), DSACKs: r.DSACKs}
		},
	}, startTunnel(dev, job)
}

// openNetstack is gVisor as wireguard-go ships it, which shows none of its counters.
func openNetstack(job bench.Job) (bench.Host, error) {
	dev, network, err := wgnetstack.CreateNetTUN([]netip.Addr{job.Addr}, nil, tunnelMTU)
	if err != nil {
		return bench.Host{}, err
	}
	return bench.Host{
		Dial: network.DialContext,
		Listen: func(_ context.Context, _, address string) (net.Listener, error) {
			at, err := netip.ParseAddrPort(address)
			if err != nil {
				return nil, err
			}
			return network.ListenTCPAddrPort(at)
		},
	}, startTunnel(dev, job)
}
