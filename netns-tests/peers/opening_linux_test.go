package peers

import (
	"syscall"

	"github.com/utcp-stack/utcp/internal/header"
)

var openingScenarios = []scenario{
	{name: "syn-data", run: func(p *peer) {
		p.listen()
		p.send(seg{flags: "S", seq: -1, size: 100, options: usual})
		p.expect("SA -1 ack 0")
		p.send(seg{flags: "A", seq: 100})
		p.accept()
		p.readFails(errNothing)
		p.data(0, 100)
		p.read(0, 100)
	}},
	{name: "syn-ack-data", run: func(p *peer) {
		ends := p.dial()
		p.send(seg{flags: "SA", seq: -1, size: 100, options: usual})
		ends(nil)
		p.expect(either(p, "A 0 ack 100", "A 0 ack 0"))
		p.data(0, 100)
		p.read(0, 100)
	}},
	{name: "syn-ecn", run: func(p *peer) {
		p.listen()
		p.send(seg{flags: "SEW", seq: -1, options: usual})
		p.expect("SAE -1 ack 0")
	}},
	{name: "syn-odd-flags", run: func(p *peer) {
		p.listen()
		p.send(seg{flags: "SF", seq: -1, options: usual})
		p.expect()
		p.send(seg{flags: "SPUE", seq: -1, options: usual})
		p.expect("SA -1 ack 0")
	}},
	{name: "syn-repeated", run: func(p *peer) {
		p.listen()
		p.send(seg{flags: "S", seq: -1, options: usual})
		p.expect("SA -1 ack 0")
		irs := p.irs
		p.send(seg{flags: "S", seq: -1, options: usual})
		p.expect("SA -1 ack 0")
		p.check(p.irs == irs, "the second SYN-ACK has another sequence number")
	}},
	{name: "syn-ack-repeated", run: func(p *peer) {
		ends := p.dial()
		p.send(seg{flags: "SA", seq: -1, options: usual})
		ends(nil)
		p.expect("A 0 ack 0")
		p.send(seg{flags: "SA", seq: -1, options: usual})
		p.expect("A 0 ack 0")
		p.readFails(errNothing)
	}},
	{name: "syn-ack-bare", run: func(p *peer) {
		ends := p.dial()
		p.send(seg{flags: "SAEW", seq: -1})
		ends(nil)
		p.write(0, 1072)
		p.expect("A 0 ack 0", "A 0+536 ack 0", "A 536+536 ack 0")
		p.check(!p.last.HasTimestamps, "a timestamp was sent")
	}},
	{name: "syn-ack-no-window", run: func(p *peer) {
		ends := p.dial()
		p.window = 0
		p.send(seg{flags: "SA", seq: -1, options: usual})
		ends(nil)
		p.write(0, 20000)
		p.expect("A 0 ack 0")
		p.window = 65535
		p.ack(0)
		p.expectCount(10)
		p.check(len(p.last.Payload) == 1000, "segments of %d", len(p.last.Payload))
	}},
	{name: "syn-sent-bad-ack", run: func(p *peer) {
		ends := p.dial()
		p.send(seg{flags: "R"})
		p.send(seg{flags: "RA", ack: 7})
		p.expect()
		p.send(seg{flags: "SA", seq: -1, ack: 7, options: usual})
		heard := p.hear(0)
		p.check(len(heard) > 0 && heard[0] == "R 7", "the host sent %q", heard)
		p.send(seg{flags: "SA", seq: -1, options: usual})
		ends(nil)
	}},
	{name: "syn-received-strays", mtu: 65520, run: func(p *peer) {
		p.listen()
		p.send(seg{flags: "S", seq: -1, options: header.TCP{MSS: 1000, HasWindowScale: true}})
		p.expect("SA -1 ack 0")
		window := p.last.Window
		p.send(seg{flags: "A", ack: 7})
		p.expect("R 7")
		p.send(seg{flags: "A", seq: 1 << 20})
		p.expect("A 0 ack 0")
		p.await("SA -1 ack 0")
		p.check(p.last.Window == window, "the window went from %d to %d", window, p.last.Window)
		p.ack(0)
		p.accept()
	}},
	{name: "handshake-ends-late", run: func(p *peer) {
		p.listen()
		p.send(seg{flags: "S", seq: -1, options: usual})
		p.expect("SA -1 ack 0")
		p.send(seg{flags: "FA", seq: 100, size: 100})
		p.expect("A 0 ack 0 sack 100:201")
		p.accept()
		p.data(0, 100)
		p.read(0, 200)
	}},
	{name: "tiny-mss", run: func(p *peer) {
		p.connect(header.TCP{MSS: 48})
		p.write(0, 96)
		p.expect("A 0+48 ack 0", "A 48+48 ack 0")
	}},
	{name: "huge-mss", run: func(p *peer) {
		p.connect(header.TCP{MSS: 65535})
		p.write(0, 2920)
		p.expect("A 0+1460 ack 0", "A 1460+1460 ack 0")
	}},
	{name: "absurd-scale", run: func(p *peer) {
		p.window = 0
		p.connect(header.TCP{MSS: 1024, HasWindowScale: true, WindowScale: 200})
		p.window = 1
		p.ack(0)
		p.write(0, 40000)
		p.expectCount(10)
		p.window = 0
		p.ack(10240)
		p.expect()
	}},
	{name: "icmp-host", run: dialMeetsICMP(3, 1, syscall.EHOSTUNREACH)},
	{name: "icmp-port", run: dialMeetsICMP(3, 3, syscall.ECONNREFUSED)},
	{name: "icmp-filtered", run: dialMeetsICMP(3, 13, syscall.EHOSTUNREACH)},
	{name: "icmp-expired", run: dialMeetsICMP(11, 0, syscall.EHOSTUNREACH)},
	{name: "icmp-too-big-syn", run: func(p *peer) {
		ends := p.dial()
		p.icmp(3, 4)
		p.hear(0)
		p.send(seg{flags: "SA", seq: -1, options: usual})
		ends(nil)
	}},
	{name: "icmp-too-big-no-mtu", run: func(p *peer) { // as from a router older than RFC 1191
		p.connect(header.TCP{MSS: 1460})
		p.write(0, 1460)
		p.expectCount(1)
		p.icmp(3, 4)
		p.check(len(p.hear(0)) > 1, "the data was not sent again in smaller segments")
	}},
	{name: "icmp-harmless", run: func(p *peer) {
		ends := p.dial()
		p.icmp(4, 0)  // source quench
		p.icmp(11, 1) // fragments timed out
		p.icmp(3, 99)
		p.send(seg{flags: "SA", seq: -1, options: usual})
		ends(nil)
		p.write(0, 10)
		p.expect("A 0 ack 0", "A 0+10 ack 0")
		p.icmp(3, 3)
		p.readFails(errNothing)
	}},
}

func dialMeetsICMP(kind, code byte, want error) func(*peer) {
	return func(p *peer) {
		ends := p.dial()
		p.icmp(kind, code)
		ends(want)
	}
}
