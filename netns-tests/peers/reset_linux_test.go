package peers

import (
	"io"
	"syscall"
)

var resetScenarios = []scenario{
	{name: "reset-after-fin", run: func(p *peer) {
		p.connect(usual)
		p.send(seg{flags: "FA"})
		p.send(seg{flags: "R"})
		p.readFails(io.EOF)
		err := p.tryWrite(0, 1)
		p.check(err != nil, "a write after the reset succeeded")
	}},
	{name: "reset-in-last-ack", run: func(p *peer) {
		p.connect(usual)
		p.send(seg{flags: "FA"})
		must(p.t, p.conn.Close())
		p.hear(0)
		p.send(seg{flags: "R"})
		p.gone()
	}},
	{name: "reset-in-closing", run: func(p *peer) {
		p.connect(usual)
		must(p.t, p.conn.Close())
		p.send(seg{flags: "FA"})
		p.expect("FA 0 ack 0", "A 1 ack 1")
		p.send(seg{flags: "R"})
		p.gone()
	}},
	{name: "reset-one-below", run: func(p *peer) {
		p.connect(usual)
		p.data(0, 10)
		p.expect("A 0 ack 10")
		p.send(seg{flags: "R", seq: 9})
		p.expect()
		p.read(0, 10)
		p.readFails(errNothing)
	}},
	{name: "reset-after-sack", run: func(p *peer) {
		p.connect(usual)
		p.data(3000, 1000)
		p.data(1000, 1000)
		p.expect("A 0 ack 0 sack 3000:4000", "A 0 ack 0 sack 1000:2000 sack 3000:4000")
		p.send(seg{flags: "R", seq: 2000})
		p.expectCount(1)
		p.readFails(errNothing)
		p.send(seg{flags: "R", seq: 4000})
		p.expect()
		p.readFails(syscall.ECONNRESET)
	}},
	{name: "reset-at-edge", run: func(p *peer) {
		p.connect(usual)
		p.send(seg{flags: "R", seq: p.edge()})
		p.expect(either(p, nil, []string{"A 0 ack 0"})...)
		p.readFails(errNothing)
	}},
	{name: "reset-shut-window", run: func(p *peer) {
		p.connect(usual)
		size := p.fill()
		p.send(seg{flags: "R", seq: size})
		p.read(0, size)
		p.readFails(syscall.ECONNRESET)
	}},
	{name: "reset-untidy", run: func(p *peer) {
		p.connect(stamped(usual, 1_000_000))
		p.send(seg{flags: "RA", ack: 1 << 30, size: 20, options: stamp(1)})
		p.expect()
		p.readFails(syscall.ECONNRESET)
	}},
}
