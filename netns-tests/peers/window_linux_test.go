package peers

import (
	"fmt"

	"github.com/utcp-stack/utcp/internal/header"
)

var windowScenarios = []scenario{
	{name: "window-small", run: func(p *peer) {
		p.window = 1460
		p.connect(header.TCP{MSS: 1460})
		p.write(0, 10000)
		p.expect("A 0+730 ack 0", "A 730+730 ack 0")
		p.window = 2920
		p.ack(1460)
		p.expect("A 1460+1460 ack 0", "A 2920+1460 ack 0")
	}},
	{name: "window-tiny", run: func(p *peer) {
		p.window = 200
		p.connect(header.TCP{MSS: 1460})
		p.write(0, 1000)
		p.expect("A 0+200 ack 0")
		p.ack(200)
		p.expect("A 200+200 ack 0")
	}},
	{name: "window-unscaled-large-mtu", mtu: 65520, run: func(p *peer) {
		p.connect(header.TCP{MSS: 65480})
		p.write(0, 100000)
		p.expect("A 0+32767 ack 0", "A 32767+32767 ack 0")
	}},
	{name: "window-shrinks", run: func(p *peer) {
		p.window = 4000
		p.connect(usual)
		p.write(0, 6000)
		p.expectCount(4)
		p.window = 0
		p.ack(2000)
		p.data(0, 10)
		p.expect("A 2000 ack 10")
		p.window = 4000
		p.send(seg{flags: "A", seq: 10, ack: 4000})
		p.expect("A 4000+1000 ack 10", "A 5000+1000 ack 10")
	}},
	{name: "window-updates-swapped", run: func(p *peer) {
		p.connect(usual)
		p.window = 100
		p.ack(0)
		p.write(0, 1000)
		p.expect(either(p, nil, []string{"A 0+1000 ack 0"})...)
	}},
	{name: "window-probed", run: func(p *peer) {
		p.connect(usual)
		size := p.fill()
		shut := fmt.Sprint("A 0 ack ", size)
		p.send(seg{flags: "A", seq: size - 1})
		p.expect(shut)
		for range 10 {
			p.data(size, 1)
			p.hear(0)
			p.check(p.acked() == size && p.last.Window == 0, "the window is %d at %d", p.last.Window, p.acked())
		}
		p.read(0, size)
		p.hear(0)
		p.check(p.last.Window >= 1000, "the window is %d after the read", p.last.Window)
	}},
	{name: "window-overrun", run: func(p *peer) {
		p.connect(usual)
		size := p.fill()
		p.data(size-500, 1000)
		p.data(size+500, 1000)
		p.hear(0)
		p.read(0, size)
		p.data(size, 1500)
		p.read(size, 1500)
	}},
	{name: "window-shut-takes-acks", run: func(p *peer) {
		p.window = 2000
		p.connect(usual)
		size := p.fill()
		p.write(0, 3000)
		p.expectCount(2)
		p.send(seg{flags: "A", seq: size, ack: 2000})
		p.expect(fmt.Sprint("A 2000+1000 ack ", size))
	}},
	{name: "nagle-tail", run: func(p *peer) {
		p.connect(usual)
		must(p.t, p.conn.SetNoDelay(false))
		p.write(0, 1500)
		p.expect("A 0+1000 ack 0", "A 1000+500 ack 0")
		p.write(1500, 1500)
		p.expect("A 1500+1000 ack 0")
		p.ack(1500)
		p.expect("A 2500+500 ack 0")
	}},
}
