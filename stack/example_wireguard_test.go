package stack_test

import (
	"crypto/ecdh"
	"crypto/rand"
	"fmt"
	"log"
	"net/netip"

	"golang.zx2c4.com/wireguard/conn/bindtest"
	"golang.zx2c4.com/wireguard/device"

	"github.com/utcp-stack/utcp/stack/netstack"
)

func Example_wireGuard() {
	binds := bindtest.NewChannelBinds() // in memory; a program uses conn.NewDefaultBind()
	var keys [2]*ecdh.PrivateKey
	for i := range keys {
		keys[i], _ = ecdh.X25519().GenerateKey(rand.Reader)
	}
	var hosts [2]*netstack.Net
	for i, addr := range []string{"10.0.0.1", "10.0.0.2"} {
		dev, tnet, err := netstack.CreateNetTUN([]netip.Addr{netip.MustParseAddr(addr)}, nil, device.DefaultMTU)
		if err != nil {
			log.Fatal(err)
		}
		wg := device.NewDevice(dev, binds[i], device.NewLogger(device.LogLevelSilent, ""))
		defer wg.Close()
		defer shutDown(tnet.Stack()) // which runs first, while the tunnel is up

		if err := wg.IpcSet(fmt.Sprintf("private_key=%x\npublic_key=%x\nendpoint=127.0.0.1:%d\nallowed_ip=10.0.0.0/24\n",
			keys[i].Bytes(), keys[1-i].PublicKey().Bytes(), i+1)); err != nil {
			log.Fatal(err)
		}
		if err := wg.Up(); err != nil {
			log.Fatal(err)
		}
		hosts[i] = tnet
	}
	greet(hosts[0].Stack())
	c, err := hosts[1].Dial("tcp", "10.0.0.1:7")
	printAll(c, err)
	// Output: hello from 10.0.0.1:7
}
