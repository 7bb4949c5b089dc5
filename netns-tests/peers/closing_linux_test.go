package peers

import (
	"fmt"
	"io"
)

var closingScenarios = []scenario{
	{name: "fin-shut-window", run: func(p *peer) {
		p.connect(usual)
		size := p.fill()
		p.send(seg{flags: "FA", seq: size})
		p.await(fmt.Sprint("A 0 ack ", size+1))
		p.read(0, size)
		p.readFails(io.EOF)
	}},
	{name: "fin-waits-for-window", run: func(p *peer) {
		p.window = 1000
		p.connect(usual)
		p.write(0, 2000)
		must(p.t, p.conn.Close())
		p.window = 0
		p.ack(1000)
		p.hear(0)
		p.await("A 999 ack 0")
		p.window = 2000
		p.ack(1000)
		p.expect("FA 1000+1000 ack 0")
	}},
	{name: "fin-below-data", run: func(p *peer) {
		p.connect(usual)
		p.data(1000, 10)
		p.send(seg{flags: "FA", size: 10})
		p.read(0, 10)
		p.readFails(io.EOF)
	}},
	{name: "data-after-fin", run: func(p *peer) {
		p.connect(usual)
		p.send(seg{flags: "FA"})
		p.data(1, 10)
		p.readFails(io.EOF)
		p.write(0, 10)
	}},
	{name: "last-ack-repeats-fin", run: func(p *peer) {
		p.connect(usual)
		p.send(seg{flags: "FA", size: 10})
		p.read(0, 10)
		must(p.t, p.conn.Close())
		p.hear(0)
		p.send(seg{flags: "FA", size: 10, ack: 1})
		p.hear(0)
		p.gone()
	}},
	{name: "fin-wait-2-old-data", run: func(p *peer) {
		p.connect(usual)
		p.data(0, 10)
		p.read(0, 10)
		must(p.t, p.conn.Close())
		p.send(seg{flags: "A", seq: 10, ack: 1})
		p.hear(0)
		p.send(seg{flags: "A", size: 10, ack: 1})
		p.hear(0)
		p.send(seg{flags: "FA", size: 10, ack: 1})
		p.hear(0)
		p.check(p.acked() == 11, "the FIN was not acknowledged")
	}},
	{name: "fin-wait-2-half-open", run: func(p *peer) {
		p.connect(usual)
		must(p.t, p.conn.CloseWrite())
		p.send(seg{flags: "A", ack: 1, size: 10})
		p.expect("FA 0 ack 0", "A 1 ack 10")
		p.read(0, 10)
	}},
	{name: "time-wait-higher-syn", run: func(p *peer) {
		p.timeWait(usual)
		p.iss += 1000
		p.send(seg{flags: "S", seq: -1, options: usual})
		p.expect("SA -1 ack 0")
	}},
	{name: "time-wait-newer-stamp", run: func(p *peer) {
		p.timeWait(stamped(usual, 5000))
		p.iss -= 1000
		p.send(seg{flags: "S", seq: -1, options: stamped(usual, 5001)})
		p.expect("SA -1 ack 0")
	}},
	{name: "time-wait-older-stamp", run: func(p *peer) {
		p.timeWait(stamped(usual, 5000))
		p.send(seg{flags: "S", seq: 1000, options: stamped(usual, 4990)})
		p.expect("A 1 ack 1")
		stillInTimeWait(p)
	}},
	{name: "time-wait-no-listener", run: func(p *peer) {
		p.timeWait(usual)
		must(p.t, p.listener.Close())
		p.send(seg{flags: "S", seq: 1000, options: usual})
		p.expect("A 1 ack 1")
		stillInTimeWait(p)
	}},
	{name: "time-wait-syn-fin", run: func(p *peer) {
		p.timeWait(usual)
		p.send(seg{flags: "SF", seq: 1000, options: usual})
		if p.hear(0); !p.linux { // which forgets the connection, and then drops the SYN
			stillInTimeWait(p)
		}
	}},
}

// stillInTimeWait checks that a repeated FIN is acknowledged, and not reset.
func stillInTimeWait(p *peer) {
	p.send(seg{flags: "FA", ack: 1})
	p.expect(either(p, "A 1 ack 1 sack 0:1", "A 1 ack 1"))
}
