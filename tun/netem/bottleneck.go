package netem

import "time"

// A bottleneck is a drop-tail queue in front of a link of a fixed rate.
type bottleneck struct {
	waiting   []departure // from head on
	head      int
	bytes     int
	busyUntil time.Duration
	remainder int64 // of the division by the rate, so that rounding does not add up
}

type departure struct {
	at   time.Duration
	size int
}

// backlog returns the bytes of the packets that have not wholly left by now.
func (b *bottleneck) backlog(now time.Duration) int {
	for b.head < len(b.waiting) && b.waiting[b.head].at <= now {
		b.bytes -= b.waiting[b.head].size
		b.head++
	}
	if b.head > len(b.waiting)/2 {
		b.waiting = b.waiting[:copy(b.waiting, b.waiting[b.head:])]
		b.head = 0
	}
	return b.bytes
}

// fits reports whether a queue of limit bytes has room. An idle link takes a packet of any size.
func (b *bottleneck) fits(now time.Duration, size, limit int) bool {
	backlog := b.backlog(now)
	return backlog == 0 || size <= limit-backlog
}

// enqueue returns when the packet's last bit leaves.
func (b *bottleneck) enqueue(now time.Duration, size int, rate int64) time.Duration {
	if rate == 0 {
		return now
	}
	work := int64(size)*8*int64(time.Second) + b.remainder%rate
	b.busyUntil = max(b.busyUntil, now) + time.Duration(work/rate)
	b.remainder = work % rate
	b.waiting = append(b.waiting, departure{b.busyUntil, size})
	b.bytes += size
	return b.busyUntil
}

// A policer is a token bucket. It counts the tokens spent, so that its zero value is full.
type policer struct {
	spent float64 // bytes
	at    time.Duration
}

func (p *policer) admit(now time.Duration, size int, rate int64, burst int) bool {
	// The conversion forbids a fused multiply-add, which would round differently on some machines.
	earned := float64((now - p.at).Seconds() * float64(rate) / 8)
	p.spent, p.at = max(0, p.spent-earned), now
	if p.spent > 0 && p.spent+float64(size) > float64(burst) {
		return false
	}
	p.spent += float64(size)
	return true
}
