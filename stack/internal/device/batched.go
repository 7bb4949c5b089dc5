package device

import (
	"errors"
	"io"
	"sync"
	"sync/atomic"
	"time"

	wgtun "golang.zx2c4.com/wireguard/tun"

	"github.com/utcp-stack/utcp/internal/header"
)

// maxQueued bounds the packets that wait for the device. Data is held to one batch by Room, so the
// rest are ACKs and the like, which are not worth waiting for.
const maxQueued = 4096

// slowWrite is how long a device may take before data stops queueing behind its Write, where the
// wait would pass for path delay.
const slowWrite = 5 * time.Millisecond

// ErrFull reports a packet dropped because the device has stopped taking them.
var ErrFull = errors.New("the device's queue is full")

// Batched is the path for any wireguard-go device. Its Write may block, and must not do so under a
// connection's lock or in the goroutine that reads, so packets wait in a short queue for RunWriter.
type Batched struct {
	dev   wgtun.Device
	batch int
	whole bool // Read never cuts one packet into several

	queued atomic.Int32 // len(queue), for Room
	busy   atomic.Bool  // a slow device is being written to

	mu       sync.Mutex
	work     sync.Cond
	queue    []*Buffer
	wantRoom bool
	closing  bool
}

// NewBatched returns the path for dev.
func NewBatched(dev wgtun.Device) *Batched {
	_, whole := dev.(interface{ WholePackets() })
	l := &Batched{dev: dev, batch: max(dev.BatchSize(), 1), whole: whole}
	l.work.L = &l.mu
	return l
}

// Room returns how many packets of data may be sent. A longer queue would pass for path delay.
func (l *Batched) Room() int {
	if l.busy.Load() {
		return 0
	}
	return max(l.batch-int(l.queued.Load()), 0)
}

// AwaitRoom asks for one call of RunWriter's onRoom, when there is some.
func (l *Batched) AwaitRoom() {
	l.mu.Lock()
	l.wantRoom = true
	l.mu.Unlock()
	l.work.Signal()
}

// Send queues p, and does not keep it.
func (l *Batched) Send(p *Packet) error {
	if l.queued.Load() >= maxQueued {
		return ErrFull
	}
	var cut [64]*Buffer
	list := cut[:0]
	for i, count := 0, p.Count(); i < count; i++ {
		size := headroom + p.MaxLen()
		if i == 0 && count > 1 && !l.whole {
			size = headroom + p.HeaderLen + p.Size // a TUN joins the others onto it, given the room
		}
		b := NewBuffer(size)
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

// RunWriter writes what is queued, and returns once that is done after Drain.
func (l *Batched) RunWriter(onRoom func(), onError func(error)) {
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
				if _, err := l.dev.Write(bufs, headroom); err != nil {
					onError(err)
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
			onRoom()
		}
	}
}

// Drain tells RunWriter to finish.
func (l *Batched) Drain() {
	l.mu.Lock()
	l.closing = true
	l.mu.Unlock()
	l.work.Signal()
}

// RunReader passes each batch that arrives to deliver, until the device fails. It calls onLoss when
// the device reports a packet that did not fit.
func (l *Batched) RunReader(mtu func() int, deliver func(packets [][]byte), onLoss func()) error {
	var bufs, packets [][]byte
	var sizes []int
	for size := 0; ; {
		if now := mtu(); now > size {
			size = now
			bufs = l.readBuffers(size)
			sizes = make([]int, len(bufs))
		}
		n, err := l.dev.Read(bufs, sizes, headroom)
		packets = packets[:0]
		for i := range max(min(n, len(bufs)), 0) {
			packets = append(packets, bufs[i][headroom:min(headroom+sizes[i], len(bufs[i]))])
		}
		if len(packets) > 0 {
			deliver(packets)
		}
		if errors.Is(err, wgtun.ErrTooManySegments) || errors.Is(err, io.ErrShortBuffer) {
			onLoss()
		} else if err != nil {
			return err
		}
	}
}

// readBuffers makes the buffers for one Read. The first takes a packet of any size.
func (l *Batched) readBuffers(mtu int) [][]byte {
	const largest = headroom + header.MaxPacket
	count, size := l.batch, headroom+max(mtu, 1500)
	if !l.whole && count > 1 {
		// A TUN cuts a large segment into as many packets as its MSS makes, and Linux's least is 48.
		// A buffer for each takes 2 MB at the usual MTU; 16 MB is the limit for a jumbo one.
		count = max(count, min(header.MaxPacket/48+1, 16<<20/size))
	}
	// Each buffer has the capacity for a packet of any size, so that a device which cuts by an MTU
	// that has just grown spoils a neighbour's checksum and does not panic.
	slab := make([]byte, 2*largest+(count-1)*size)
	bufs := [][]byte{slab[:largest]}
	for at := largest; len(bufs) < count; at += size {
		bufs = append(bufs, slab[at:at+size])
	}
	return bufs
}
