package peers

import "fmt"

// converse makes the connection a dialogue, in which the host hopes to send its ACKs with data. Each
// end then has sent 10 bytes.
func converse(p *peer) {
	p.connect(usual)
	p.send(seg{flags: "PA", size: 10})
	p.read(0, 10)
	p.write(0, 10)
	p.ack(10)
	p.hear(0)
}

// acknowledgedAtOnce sends rounds of segments, as a peer does that then has to wait for the ACK.
func acknowledgedAtOnce(p *peer, at int, flags string, sizes ...int) {
	for round := range 30 {
		for _, size := range sizes {
			p.send(seg{flags: flags, seq: at, size: size})
			p.read(at, size)
			at += size
		}
		if p.hear(0); p.acked() != at {
			p.check(false, "round %d waits for its ACK", round)
			return
		}
	}
}

var ackScenarios = []scenario{
	{name: "ack-nagle-sender", run: func(p *peer) {
		p.connect(usual)
		acknowledgedAtOnce(p, 0, "PA", 50)
	}},
	{name: "ack-one-segment-sender", run: func(p *peer) {
		p.connect(usual)
		acknowledgedAtOnce(p, 0, "PA", 1000)
	}},
	{name: "ack-small-segments", run: func(p *peer) {
		p.connect(usual)
		at := p.warmUp(1000)
		p.data(at, 200) // from two, the host learns their size
		p.data(at+200, 200)
		p.read(at, 400)
		p.await(fmt.Sprint("A 0 ack ", at+400))
		acknowledgedAtOnce(p, at+400, "A", 200, 200)
	}},
	{name: "ack-rides-on-answer", run: func(p *peer) {
		converse(p)
		p.send(seg{flags: "PA", seq: 10, ack: 10, size: 10})
		p.read(10, 10)
		p.expect()
		p.write(10, 10)
		p.expect("A 10+10 ack 20")
	}},
	{name: "ack-second-small-segment", run: func(p *peer) {
		converse(p)
		p.send(seg{flags: "PA", seq: 10, ack: 10, size: 10})
		p.send(seg{flags: "PA", seq: 20, ack: 10, size: 10})
		p.read(10, 20)
		p.expect("A 10 ack 30")
	}},
	{name: "ack-delay-ends-dialogue", run: func(p *peer) {
		converse(p)
		p.send(seg{flags: "PA", seq: 10, ack: 10, size: 10})
		p.read(10, 10)
		p.await("A 10 ack 20")
		p.send(seg{flags: "PA", seq: 20, ack: 10, size: 10})
		p.read(20, 10)
		p.expect("A 10 ack 30")
	}},
	{name: "ack-after-peers-timeout", run: func(p *peer) {
		converse(p)
		p.send(seg{flags: "A", ack: 10, size: 10})
		p.expect("A 10 ack 10 sack 0:10")
		for at := 10; at < 3000; at += 1000 {
			p.send(seg{flags: "A", seq: at, ack: 10, size: 1000})
			p.expect(fmt.Sprint("A 10 ack ", at+1000))
		}
	}},
}
