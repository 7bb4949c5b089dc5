package device

import (
	"io"
	"os"
	"slices"
	"sync"
	"sync/atomic"

	wgtun "golang.zx2c4.com/wireguard/tun"

	"github.com/utcp-stack/utcp/tun"
)

// directBatch is how many packets a direct device's reader is told to make room for: a 64 kB segment's
// worth at the usual MTUs.
const directBatch = 64

// directPath has no device beneath it and no goroutine. The program holds its other end.
//
// A Write there is taken in on the caller's goroutine, from the caller's buffers. A Read lends its
// buffers to the senders, which cut their segments straight into them. While no Read is waiting, a
// sender of data stalls, and the next Read resumes it. Only what cannot wait, such as an ACK or a
// datagram, is queued.
type directPath struct {
	unpolled
	d         *Device
	receivers sync.Pool // of *batchReceiver, since there may be several Writes at once
	events    chan wgtun.Event
	stop      func() error // closes the stack

	free, queued atomic.Int32 // lent buffers that are still empty, and len(queue)
	pass         atomic.Int32 // see room
	closed       atomic.Bool

	mu       sync.Mutex
	changed  sync.Cond
	loan     loan
	queue    []*Buffer
	bytes    int // that queue holds
	wantRoom bool
}

// A loan is the arguments of a Read that is under way, and how many of its buffers have been filled.
type loan struct {
	bufs      [][]byte
	sizes     []int
	offset, n int
}

// OpenDirect returns a device on the direct path, and its other end, whose Close calls stop.
func OpenDirect(cfg Config, stop func() error) (*Device, tun.Device) {
	p := &directPath{events: make(chan wgtun.Event, 1), stop: stop}
	p.d, p.changed.L = &Device{cfg: cfg, dev: p, path: p}, &p.mu
	p.receivers.New = func() any { return newBatchReceiver(&p.d.cfg) }
	p.events <- wgtun.EventUp
	return p.d, p
}

func (*directPath) start()       {}
func (p *directPath) full() bool { return p.queued.Load() >= directBatch }

// room is the empty buffers of the Read that is under way. Each Read also lets one packet into the
// queue, or a reader that the queue always satisfies would starve the senders of data.
func (p *directPath) room() int { return int(max(p.free.Load(), p.pass.Load())) }

func (p *directPath) awaitRoom() {
	p.mu.Lock()
	p.wantRoom = true
	p.mu.Unlock()
	p.changed.Broadcast()
}

func (p *directPath) send(packet *Packet, _ uint8) error {
	defer p.changed.Broadcast()
	p.mu.Lock()
	defer p.mu.Unlock()
	p.pass.Store(0)
	for i := range packet.Count() {
		switch l := &p.loan; {
		case l.n < len(l.bufs) && len(l.bufs[l.n])-l.offset >= packet.MaxLen():
			p.filled(len(packet.Cut(i, l.bufs[l.n][l.offset:])))
		case len(p.queue) >= maxQueued || len(p.queue) > 2*directBatch && p.bytes > p.d.cfg.QueueLimit:
			return errFull
		default:
			b := NewBuffer(packet.MaxLen())
			b.Data = packet.Cut(i, b.Data)
			p.queue, p.bytes = append(p.queue, b), p.bytes+cap(b.Data)
			p.unqueue()
		}
	}
	return nil
}

func (p *directPath) filled(size int) {
	l := &p.loan
	l.sizes[l.n] = size
	l.n++
	p.free.Add(-1)
}

// unqueue moves what it can from the queue to the lent buffers.
func (p *directPath) unqueue() {
	l, moved := &p.loan, 0
	for ; moved < len(p.queue) && l.n < len(l.bufs); moved++ {
		b := p.queue[moved]
		if room := l.bufs[l.n]; len(room)-l.offset >= len(b.Data) {
			p.filled(copy(room[l.offset:], b.Data))
		} else {
			p.d.writeFailed(io.ErrShortBuffer)
		}
		p.bytes -= cap(b.Data)
		b.Free()
	}
	p.queue = slices.Delete(p.queue, 0, moved)
	p.queued.Store(int32(len(p.queue)))
}

func (p *directPath) close() error {
	p.mu.Lock()
	p.closed.Store(true)
	p.mu.Unlock()
	p.changed.Broadcast()
	close(p.events)
	return nil
}

// Read waits for packets from the stack. Once that has closed, it gives the last ones and then fails.
func (p *directPath) Read(bufs [][]byte, sizes []int, offset int) (int, error) {
	if len(bufs) == 0 || len(sizes) < len(bufs) {
		return 0, io.ErrShortBuffer
	}
	p.mu.Lock()
	defer p.mu.Unlock()
	for p.loan.bufs != nil { // another Read's
		p.changed.Wait()
	}
	p.loan = loan{bufs: bufs, sizes: sizes, offset: offset}
	p.free.Store(int32(len(bufs)))
	if p.unqueue(); p.loan.n == len(bufs) && len(p.queue) < 2*directBatch {
		p.pass.Store(1)
	}
	for ; ; p.changed.Wait() {
		for p.wantRoom && p.room() > 0 {
			p.wantRoom = false
			p.mu.Unlock()
			p.d.resumeStalled()
			p.mu.Lock()
		}
		if p.loan.n > 0 || p.closed.Load() {
			break
		}
	}
	n := p.loan.n
	p.loan = loan{}
	p.free.Store(0)
	p.pass.Store(0)
	if p.changed.Broadcast(); n == 0 {
		return 0, os.ErrClosed
	}
	return n, nil
}

// Write hands packets to the stack, and returns when it has taken them in.
func (p *directPath) Write(bufs [][]byte, offset int) (int, error) {
	if p.d.cfg.done() {
		return 0, os.ErrClosed
	}
	r := p.receivers.Get().(*batchReceiver)
	defer p.receivers.Put(r)
	r.take(bufs, offset)
	return len(bufs), nil
}

// Close closes the stack, and discards what it had yet to give.
func (p *directPath) Close() error {
	err := p.stop()
	p.mu.Lock()
	defer p.mu.Unlock()
	p.queue = nil
	return err
}

func (*directPath) File() *os.File               { return nil }
func (p *directPath) MTU() (int, error)          { return p.d.cfg.MTU(), nil }
func (*directPath) Name() (string, error)        { return "direct0", nil }
func (p *directPath) Events() <-chan wgtun.Event { return p.events }
func (*directPath) BatchSize() int               { return directBatch }

// WholePackets tells another stack that Read never cuts one packet into several.
func (*directPath) WholePackets() {}
