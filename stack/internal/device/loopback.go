package device

import (
	"sync"

	"github.com/utcp-stack/utcp/internal/drop"
)

// A Loopback carries packets from the stack to itself. The sender holds a lock that the receiver may
// need, so they go by a queue, and a goroutine that lives only while there are some.
type Loopback struct {
	cfg Config

	mu      sync.Mutex
	queue   []*Buffer
	held    int
	running bool
	closed  bool
}

// NewLoopback returns a loopback, which uses the Clock, QueueLimit, NewReceiver, Drop and Go of cfg.
func NewLoopback(cfg Config) *Loopback { return &Loopback{cfg: cfg} }

// Send queues a copy of p.
func (l *Loopback) Send(p *Packet) {
	b := NewBuffer(p.HeaderLen + p.Size)
	p.Flatten(b.Data)
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.closed || l.held > l.cfg.QueueLimit {
		b.Free()
		l.cfg.Drop(drop.DeviceFull)
		return
	}
	l.queue, l.held = append(l.queue, b), l.held+cap(b.Data)
	if l.running {
		return
	}
	l.running = true
	if sim := l.cfg.Clock.Simulator(); sim != nil {
		sim.AfterFunc(0, l.run)
	} else {
		l.cfg.Go(l.run)
	}
}

func (l *Loopback) run() {
	in, arrival := l.cfg.NewReceiver(), new(Arrival)
	var taken []*Buffer
	for {
		l.mu.Lock()
		taken, l.queue, l.held = l.queue, taken[:0], 0
		l.running = len(taken) > 0
		l.mu.Unlock()
		if len(taken) == 0 {
			return
		}
		for i, b := range taken {
			*arrival = Arrival{Data: b.Data, Trusted: true}
			in.Take(l.cfg.Clock.Now(), arrival)
			b.Free()
			taken[i] = nil
		}
		in.Flush(false)
	}
}

// Close makes Send drop its packets.
func (l *Loopback) Close() {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.closed = true
}
