package peers

import (
	"fmt"
	"net"
	"time"

	"github.com/utcp-stack/utcp/internal/header"
)

// noSACK keeps loss probes out of a script about timeouts.
var noSACK = header.TCP{MSS: 1000}

// Each name starts with the problem's section in RFC 2525.
var rfc2525Scenarios = []scenario{
	{name: "2.1-slow-start", run: func(p *peer) {
		p.connect(usual)
		p.write(0, 60000)
		p.expectCount(10)
	}},
	{name: "2.2-after-timeout", run: func(p *peer) {
		p.connect(noSACK)
		p.write(0, 10000)
		p.expectCount(10)
		p.await("A 0+1000 ack 0")
		p.ack(1000)
		p.expect("A 1000+1000 ack 0", "A 2000+1000 ack 0")
	}},
	{name: "2.3-no-mss", run: func(p *peer) {
		ends := p.dial()
		p.send(seg{flags: "SA", seq: -1})
		ends(nil)
		p.expect("A 0 ack 0")
		p.write(0, 60000)
		p.expectCount(10)
	}},
	{name: "2.4-overlap", run: func(p *peer) { // every script checks the bytes that the host sends
		p.connect(noSACK)
		p.write(0, 1000)
		p.expectCount(1)
		p.ack(300)
		p.await("A 300+700 ack 0")
	}},
	{name: "2.5-above-a-hole", run: func(p *peer) {
		p.connect(noSACK)
		p.data(1000, 1000)
		p.data(1500, 1000)
		p.data(0, 1000)
		p.expect("A 0 ack 0", "A 0 ack 0", "A 0 ack 2500")
		p.read(0, 2500)
	}},
	{name: "2.6-avoidance", run: func(p *peer) {
		const rounds = 10
		flight := recoverFromALoss(p)
		for range rounds {
			next := span{flight.to, flight.to}
			for at := flight.from + 1000; at <= flight.to; at += 1000 {
				p.ack(at)
				next.to += 1000 * len(p.hear(0))
			}
			flight = next
		}
		p.check(flight.size() > 8000 && flight.size() <= 8000+rounds*1000, "the flight grew to %d", flight.size())
	}},
	{name: "2.7-first-timeout", run: func(p *peer) {
		p.dial()
		took := p.await("S -1")
		p.check(took > 500*ms, "the SYN was repeated after %v", took)
	}},
	{name: "2.8-deflation", run: func(p *peer) {
		flight := recoverFromALoss(p)
		p.check(flight.size() > 0 && flight.size() <= 8000, "%d bytes are in flight after recovery", flight.size())
	}},
	{name: "2.9-keep-alive-lost", run: func(p *peer) {
		keepAlive(p)
		p.await("A -1 ack 0")
		p.await("A -1 ack 0")
		p.readFails(errNothing)
	}},
	{name: "2.10-back-off", run: func(p *peer) {
		p.connect(noSACK)
		p.write(0, 10)
		p.expectCount(1)
		began := p.host.now()
		for range 3 {
			p.await("A 0+10 ack 0")
		}
		took := p.host.now() - began
		p.check(took > time.Second, "three timeouts took %v", took) // 200, 400 and 800 ms
	}},
	{name: "2.11-keep-alive-interval", run: func(p *peer) {
		keepAlive(p)
		p.await("A -1 ack 0")
		p.ack(0)
		took := p.await("A -1 ack 0")
		p.check(took > 500*ms, "the next came after %v", took)
	}},
	{name: "2.12-probe-deadlock", run: func(p *peer) {
		p.connect(usual)
		size := p.fill()
		p.window = 0
		p.send(seg{flags: "A", seq: size})
		p.write(0, 10)
		p.await(fmt.Sprint("A -1 ack ", size))
		p.window = 1000
		p.send(seg{flags: "A", seq: size})
		p.expect(fmt.Sprint("A 0+10 ack ", size))
	}},
	{name: "2.13-stretch-ack", run: func(p *peer) {
		p.connect(usual)
		for at := 0; at < 200_000; at += 1000 {
			p.data(at, 1000)
			p.read(at, 1000)
			p.hear(0)
			p.check(p.acked() >= at, "%d is acknowledged of %d", p.acked(), at+1000)
		}
	}},
	{name: "2.14-one-retransmission", run: func(p *peer) {
		p.connect(stamped(noSACK, 1))
		p.write(0, 5000)
		p.hear(0)
		p.await("A 0+988 ack 0")
	}},
	{name: "2.15-prompt-fin", run: func(p *peer) {
		p.connect(usual)
		must(p.t, p.conn.SetNoDelay(false))
		p.write(0, 10)
		p.write(10, 10)
		must(p.t, p.conn.Close())
		p.expect("A 0+10 ack 0", "FA 10+10 ack 0")
		p.check(p.last.Has(header.PSH), "the last data has no PSH")
	}},
	{name: "2.16-data-after-close", run: func(p *peer) {
		p.connect(usual)
		must(p.t, p.conn.Close())
		p.send(seg{flags: "A", ack: 1, size: 10})
		p.expect("FA 0 ack 0", "R 1")
	}},
	{name: "2.17-close-unread", run: func(p *peer) {
		p.connect(usual)
		size := p.fill()
		must(p.t, p.conn.Close())
		p.expect(fmt.Sprint("RA 0 ack ", size))
	}},
	{name: "2.18-options-fit", run: func(p *peer) {
		p.connect(stamped(usual, 1))
		p.data(10, 10) // so that there is a SACK to send too
		p.hear(0)
		p.write(0, 1000)
		packets := p.host.sent(0)
		p.check(len(packets) == 2, "%d packets were sent", len(packets))
		for _, packet := range packets {
			p.check(len(packet) <= 1040, "a packet of %d", len(packet))
		}
	}},
}

func keepAlive(p *peer) {
	p.connect(usual)
	must(p.t, p.conn.SetKeepAliveConfig(net.KeepAliveConfig{Enable: true, Idle: time.Second, Interval: time.Second, Count: 3}))
}

type span struct{ from, to int }

func (s span) size() int { return s.to - s.from }

// recoverFromALoss drops the first segment of a long stream, and returns what is in flight once the
// retransmission has been acknowledged.
func recoverFromALoss(p *peer) span {
	p.connect(noSACK)
	p.write(0, 200_000)
	p.expectCount(10)
	end, resent := 10000, false
	hear := func() {
		for _, heard := range p.hear(0) {
			if heard == "A 0+1000 ack 0" {
				resent = true
			} else {
				end += 1000
			}
		}
	}
	for range 9 {
		p.ack(0)
		hear()
	}
	p.check(resent, "there was no fast retransmission")
	from := end
	p.ack(from)
	hear()
	return span{from, end}
}
