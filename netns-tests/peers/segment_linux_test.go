package peers

import "github.com/utcp-stack/utcp/internal/header"

var segmentScenarios = []scenario{
	{name: "stamp-missing", run: func(p *peer) {
		p.connect(stamped(usual, 5000))
		p.data(0, 10)
		p.read(0, 10)
	}},
	{name: "stamp-unagreed", run: func(p *peer) {
		p.connect(usual)
		p.send(seg{flags: "A", size: 10, options: stamp(1 << 31)})
		p.expect("A 0 ack 10")
		p.check(!p.last.HasTimestamps, "a timestamp was sent")
	}},
	{name: "stamp-zero-at-first", run: func(p *peer) {
		ends := p.dial()
		p.send(seg{flags: "SA", seq: -1, options: stamped(usual, 0)})
		ends(nil)
		p.send(seg{flags: "A", size: 10, options: stamp(3 << 30)})
		p.expect("A 0 ack 0", "A 0 ack 10")
		p.check(p.last.TSecr == 3<<30, "the echo is %d", p.last.TSecr)
	}},
	{name: "stamp-always-zero", run: func(p *peer) {
		p.connect(stamped(usual, 0))
		p.send(seg{flags: "A", size: 10, options: stamp(0)})
		p.read(0, 10)
	}},
	{name: "stamp-goes-back", run: func(p *peer) {
		p.connect(stamped(usual, 500_000))
		p.send(seg{flags: "A", size: 10, options: stamp(499_999)})
		p.read(0, 10)
		p.send(seg{flags: "A", seq: 10, size: 10, options: stamp(1000)})
		p.send(seg{flags: "A", seq: 10, size: 10, options: stamp(0)})
		p.readFails(errNothing)
	}},
	{name: "stamp-late-duplicate-ack", run: func(p *peer) {
		p.connect(stamped(header.TCP{MSS: 1012, SACKPermitted: true}, 5000))
		p.write(0, 5000)
		p.expectCount(5)
		p.send(seg{flags: "A", sack: []int{1000, 5000}, options: stamp(4850)})
		p.expect("A 0+1000 ack 0")
	}},
	{name: "old-ack-new-data", run: func(p *peer) {
		p.connect(usual)
		p.write(0, 1000)
		p.ack(1000)
		p.send(seg{flags: "A", ack: 0, size: 10})
		p.read(0, 10)
	}},
	{name: "new-ack-old-data", run: func(p *peer) {
		p.window = 2000
		p.connect(usual)
		p.data(0, 10)
		p.write(0, 3000)
		p.hear(0)
		p.send(seg{flags: "A", ack: 2000, size: 10})
		p.hear(0)
		p.check(p.last.Seq+uint32(len(p.last.Payload)) == p.irs+3001, "the ACK was not taken")
	}},
	{name: "new-window-old-data", run: func(p *peer) {
		p.connect(usual)
		p.window = 0
		p.data(0, 10)
		p.write(0, 1000)
		p.expect("A 0 ack 10")
		p.window = 2000
		p.data(0, 10)
		p.hear(0)
		p.check(p.last.Seq+uint32(len(p.last.Payload)) == p.irs+1001, "the window was not taken")
	}},
	{name: "data-without-ack", run: func(p *peer) {
		p.connect(usual)
		p.send(seg{flags: "P", size: 10})
		p.expect()
		p.readFails(errNothing)
	}},
	{name: "syn-options-later", run: func(p *peer) {
		p.connect(usual)
		p.send(seg{flags: "A", options: header.TCP{MSS: 100, HasWindowScale: true, WindowScale: 9}})
		p.write(0, 1000)
		p.expect("A 0+1000 ack 0")
	}},
	{name: "sack-unagreed", run: func(p *peer) {
		p.window = 20000
		p.connect(noSACK)
		p.write(0, 5000)
		p.expectCount(5)
		for range 4 { // window updates, so not duplicates
			p.window++
			p.send(seg{flags: "A", sack: []int{1000, 5000}})
		}
		p.expect()
		p.data(1000, 10)
		p.expect("A 5000 ack 0")
	}},
	{name: "duplicate-ack-less-window", run: func(p *peer) {
		p.connect(noSACK)
		p.write(0, 5000)
		p.expectCount(5)
		for range 3 {
			p.window -= 1000
			p.ack(0)
		}
		p.expect("A 0+1000 ack 0")
	}},
	{name: "keep-alive", run: func(p *peer) {
		p.connect(usual)
		p.send(seg{flags: "A", seq: -1})
		p.expect("A 0 ack 0")
	}},
	{name: "keep-alive-garbage", run: func(p *peer) {
		p.connect(usual)
		p.data(0, 10)
		p.read(0, 10)
		p.hear(0)
		for range 10 {
			p.data(9, 1)
			p.expect("A 0 ack 10 sack 9:10")
		}
		p.readFails(errNothing)
	}},
}
