package stack

import (
	"sync"

	"github.com/utcp-stack/utcp/internal/drop"
	link "github.com/utcp-stack/utcp/stack/internal/device"
)

// maxLoopbackQueue bounds the bytes on their way from the stack to itself.
const maxLoopbackQueue = 64 << 20

// loopback carries packets from the stack to itself. The sender holds a lock that the receiver may
// need, so they go by a queue, and a goroutine that lives only while there are some.
type loopback struct {
	mu      sync.Mutex
	queue   []*link.Buffer
	held    int
	running bool
	closed  bool
}

func (l *loopback) send(s *Stack, p *link.Packet) {
	b := link.NewBuffer(p.HeaderLen + p.Size)
	p.Flatten(b.Data)
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.closed || l.held > maxLoopbackQueue {
		b.Free()
		s.drop(drop.DeviceFull)
		return
	}
	l.queue, l.held = append(l.queue, b), l.held+cap(b.Data)
	if l.running {
		return
	}
	l.running = true
	if run := func() { l.run(s) }; s.clock.sim != nil {
		s.clock.sim.AfterFunc(0, run)
	} else {
		s.spawn(run)
	}
}

func (l *loopback) run(s *Stack) {
	in := &intake{s: s, local: true}
	var taken []*link.Buffer
	for {
		l.mu.Lock()
		taken, l.queue, l.held = l.queue, taken[:0], 0
		l.running = len(taken) > 0
		l.mu.Unlock()
		if len(taken) == 0 {
			return
		}
		for i, b := range taken {
			in.take(s.clock.now(), &link.Arrival{Data: b.Data, Trusted: true})
			b.Free()
			taken[i] = nil
		}
		in.flush()
	}
}

func (l *loopback) close() {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.closed = true
}
