package device

import (
	"sync"
	"sync/atomic"
	"time"
)

// maxQueued bounds the packets that wait for the device. Data is held to one batch by room, so the
// rest are ACKs and the like, which are not worth waiting for.
const maxQueued = 4096

// slowWrite is how long a device may take before data stops queueing behind its Write, where the
// wait would pass for path delay.
const slowWrite = 5 * time.Millisecond

// flushTimeout is how long a device may take over the last packets, when the stack closes.
const flushTimeout = 250 * time.Millisecond

// batchedPath is the path for any wireguard-go device. Its Write may block, and must not do so under a
// connection's lock or in the goroutine that reads, so packets wait in a short queue for runWriter.
type batchedPath struct {
	unpolled
	d       *Device
	written chan struct{} // closed when the writer has finished
	batch   int
	whole   bool // Read never cuts one packet into several

	queued atomic.Int32 // len(queue), for room
	bytes  atomic.Int64 // the memory that it holds
	busy   atomic.Bool  // a slow device is being written to

	mu       sync.Mutex
	work     sync.Cond
	queue    []*Buffer
	wantRoom bool
	closing  bool
}

func newBatchedPath(d *Device) *batchedPath {
	_, whole := d.dev.(interface{ WholePackets() })
	l := &batchedPath{d: d, written: make(chan struct{}), batch: max(d.dev.BatchSize(), 1), whole: whole}
	l.work.L = &l.mu
	return l
}

func (l *batchedPath) start() {
	cfg := &l.d.cfg
	cfg.Go(l.runWriter)
	cfg.Go(func() { cfg.Fail(l.runReader()) })
	cfg.Go(func() { l.d.followEvents() })
}

// room returns how many packets of data may be sent. A longer queue would pass for path delay.
func (l *batchedPath) room() int {
	if l.busy.Load() {
		return 0
	}
	return max(l.batch-int(l.queued.Load()), 0)
}

func (l *batchedPath) full() bool { return l.d.Room(false) == 0 }

func (l *batchedPath) awaitRoom() {
	l.mu.Lock()
	l.wantRoom = true
	l.mu.Unlock()
	l.work.Signal()
}

func (l *batchedPath) send(p *Packet, _ uint8) error {
	if n := int(l.queued.Load()); n >= maxQueued || n > 2*l.batch && l.bytes.Load() > int64(l.d.cfg.QueueLimit) {
		return errFull
	}
	var cut [64]*Buffer
	list := cut[:0]
	for i, count := 0, p.Count(); i < count; i++ {
		size := headroom + p.MaxLen()
		if i == 0 && count > 1 && !l.whole {
			size = headroom + p.HeaderLen + p.Size // a TUN joins the others onto it, given the room
		}
		b := NewBuffer(size)
		l.bytes.Add(int64(cap(b.Data)))
		b.Data = b.Data[:headroom+len(p.Cut(i, b.Data[headroom:]))]
		if list = append(list, b); len(list) == len(cut) || i == count-1 {
			l.mu.Lock()
			l.queue = append(l.queue, list...)
			l.queued.Store(int32(len(l.queue)))
			l.mu.Unlock()
			list = cut[:0]
		}
	}
	l.work.Signal()
	return nil
}

// runWriter writes what is queued, and returns once that is done after close.
func (l *batchedPath) runWriter() {
	defer close(l.written)
	var taken []*Buffer
	slow := false
	bufs := make([][]byte, 0, l.batch)
	for {
		l.mu.Lock()
		for len(l.queue) == 0 && !l.wantRoom && !l.closing {
			l.work.Wait()
		}
		taken, l.queue = l.queue, taken[:0]
		l.queued.Store(0)
		l.bytes.Store(0)
		wantRoom, done := l.wantRoom, l.closing && len(taken) == 0
		l.wantRoom = false
		l.mu.Unlock()
		if done {
			return
		}
		l.busy.Store(slow)
		began := time.Now()
		for i, b := range taken {
			if bufs = append(bufs, b.Data); len(bufs) == l.batch || i == len(taken)-1 {
				if _, err := l.d.dev.Write(bufs, headroom); err != nil {
					l.d.writeFailed(err)
				}
				clear(bufs)
				bufs = bufs[:0]
			}
		}
		if l.busy.Store(false); len(taken) > 0 {
			slow = time.Since(began) > slowWrite
		}
		for _, b := range taken {
			b.Free()
		}
		clear(taken)
		if wantRoom {
			l.d.resumeStalled()
		}
	}
}

func (l *batchedPath) close() error {
	l.mu.Lock()
	l.closing = true
	l.mu.Unlock()
	l.work.Signal()
	patience := time.NewTimer(flushTimeout)
	defer patience.Stop()
	select {
	case <-l.written:
	case <-patience.C:
	}
	return l.d.dev.Close()
}
