package congestion

import (
	"math/rand/v2"
	"time"
)

const (
	mss  = 1448
	ms   = time.Millisecond
	mbit = 1e6 / 8
)

// A bottleneck is a drop-tail queue on a path with a fixed delay and random loss. Its senders
// always have data, and learn of a loss when a later packet is acknowledged.
type bottleneck struct {
	rate    float64 // bytes a second
	rtt     time.Duration
	buffer  float64 // in bandwidth-delay products
	loss    float64 // of data, and of acknowledgments
	police  bool    // the buffer is a token bucket, in which nothing waits
	seed    uint64
	observe func(*flow) // after each acknowledgment

	now, busyUntil   time.Duration
	random           *rand.Rand
	overflows, drops int
}

type packet struct {
	end, delivered, lost       int64
	sent, acked                time.Duration
	firstSent, deliveredAt     time.Duration
	inFlight                   int
	appLimited, dropped, noAck bool
}

type flow struct {
	Controller
	w    Window
	path *bottleneck

	flight                           []packet
	nxt, delivered, lost             int64
	recover, limitedUntil, appUntil  int64
	reducing                         bool
	nextSend, firstSent, deliveredAt time.Duration
	rtt, srtt                        time.Duration
}

// run returns each controller's flow after d.
func (p *bottleneck) run(d time.Duration, controllers ...Controller) []*flow {
	p.now, p.random = 1+time.Duration(p.seed), rand.New(rand.NewPCG(p.seed, 0))
	var flows []*flow
	for _, c := range controllers {
		f := &flow{Controller: c, path: p, srtt: p.rtt, w: initialWindow()}
		f.event(Event{Kind: Start})
		flows = append(flows, f)
	}
	for p.now < d {
		next := d
		for _, f := range flows {
			next = min(next, f.step())
		}
		p.now = next
	}
	return flows
}

func initialWindow() Window {
	return Window{Cwnd: 10 * mss, Ssthresh: Unbounded, MSS: mss, SlowStartLimit: 8}
}

func (f *flow) inFlight() int { return len(f.flight) * mss }

func (f *flow) event(e Event) {
	e.Now, e.SRTT, e.Delivered = f.path.now, f.srtt, f.delivered
	e.InFlight, e.FlightSize = f.inFlight(), f.w.Cwnd
	f.OnEvent(&f.w, e)
}

// step does what is due, and returns when more will be.
func (f *flow) step() time.Duration {
	now := f.path.now
	for {
		for f.inFlight()+mss <= f.w.Cwnd && f.nextSend <= now {
			f.send()
		}
		next := infiniteDelay
		if f.inFlight()+mss <= f.w.Cwnd {
			next = f.nextSend
		} else {
			f.limitedUntil = f.nxt
		}
		n := f.nextAcked()
		if n < 0 {
			return next
		}
		if at := f.flight[n].acked; at > now {
			return min(next, at)
		}
		f.ack(n)
	}
}

// nextAcked finds the first packet whose acknowledgment arrives. If the window is full and none
// will, the last one's does, in place of a tail loss probe's.
func (f *flow) nextAcked() int {
	for i := range f.flight {
		if !f.flight[i].dropped && !f.flight[i].noAck {
			return i
		}
	}
	if f.inFlight()+mss > f.w.Cwnd {
		return len(f.flight) - 1
	}
	return -1
}

func (f *flow) send() {
	p := f.path
	if len(f.flight) == 0 {
		f.firstSent, f.deliveredAt = p.now, p.now
	}
	f.nxt += mss
	pkt := packet{
		end: f.nxt, delivered: f.delivered, lost: f.lost, sent: p.now, inFlight: f.inFlight() + mss,
		firstSent: f.firstSent, deliveredAt: f.deliveredAt, appLimited: f.delivered < f.appUntil,
		noAck: p.random.Float64() < p.loss,
	}
	switch {
	case p.random.Float64() < p.loss:
		pkt.dropped = true
		p.drops++
	case float64(p.busyUntil-p.now) > p.buffer*float64(p.rtt):
		pkt.dropped = true
		p.overflows++
	default:
		p.busyUntil = max(p.busyUntil, p.now) + time.Duration(mss*1e9/p.rate)
	}
	pkt.acked = max(p.busyUntil, p.now) + p.rtt
	if p.police {
		pkt.acked = p.now + p.rtt
	}
	f.flight = append(f.flight, pkt)
	if f.w.PacingRate > 0 {
		f.nextSend = p.now + mss*time.Second/time.Duration(f.w.PacingRate)
	}
}

// ack delivers packet n, and with it news of those before it.
func (f *flow) ack(n int) {
	now, covered := f.path.now, f.flight[:n+1]
	p := &covered[n]
	p.dropped = false
	f.flight = f.flight[n+1:]
	f.rtt = now - p.sent
	f.srtt += (f.rtt - f.srtt) / 8
	ack := Ack{Now: now, Una: p.end, Nxt: f.nxt, RTT: f.rtt, SRTT: f.srtt, MinRTT: f.path.rtt, InFlight: f.inFlight()}
	for _, q := range covered {
		if !q.dropped {
			ack.Acked += mss
		}
	}
	f.delivered += int64(ack.Acked)
	f.firstSent, f.deliveredAt = p.sent, now

	ack.Reducing = f.reducing
	if f.reducing && p.end > f.recover {
		f.reducing = false
		f.event(Event{Kind: Recovered})
	}
	for _, q := range covered {
		if q.dropped {
			f.lose(q)
			ack.Lost += mss
			ack.Reducing = true
		}
	}
	ack.Delivered, ack.CwndLimited, ack.Sample = f.delivered, p.end <= f.limitedUntil, f.sample(*p)
	f.OnAck(&f.w, ack)
	if f.w.Probing {
		f.appUntil = f.delivered + int64(f.inFlight())
	}
	if f.path.observe != nil {
		f.path.observe(f)
	}
}

func (f *flow) lose(p packet) {
	f.lost += mss
	f.event(Event{Kind: Lost, Size: mss, Sample: f.sample(p)})
	if !f.reducing {
		f.reducing, f.recover = true, f.nxt
		f.event(Event{Kind: Recovery})
		if !f.w.OwnRecovery {
			f.w.Cwnd = f.w.Ssthresh
		}
	}
}

func (f *flow) sample(p packet) Sample {
	s := Sample{
		Interval:       max(p.sent-p.firstSent, f.path.now-p.deliveredAt),
		PriorDelivered: p.delivered, Delivered: int(f.delivered - p.delivered),
		Lost: int(f.lost - p.lost), TxInFlight: p.inFlight, AppLimited: p.appLimited,
	}
	s.Rate = int64(float64(s.Delivered) / s.Interval.Seconds())
	return s
}

// share is the part of the bottleneck's capacity that the flow has used.
func (f *flow) share() float64 {
	return float64(f.delivered) / f.path.now.Seconds() / f.path.rate
}
