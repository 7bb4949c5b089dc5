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
	"golang.zx2c4.com/wireguard/tun/netstack"

	"github.com/utcp-stack/utcp/internal/tool/bench"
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

func openTunnelledUTCP(job bench.Job) (bench.Host, error) {
	inner, outer := tun.Pipe(tunnelMTU)
	if err := startTunnel(outer, job); err != nil {
		return bench.Host{}, err
	}
	return bench.UTCPOn(inner, job)
}

// openNetstack is gVisor as wireguard-go ships it, which shows none of its counters.
func openNetstack(job bench.Job) (bench.Host, error) {
	dev, network, err := netstack.CreateNetTUN([]netip.Addr{job.Addr}, nil, tunnelMTU)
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
