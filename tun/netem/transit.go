package netem

import (
	"container/heap"
	"sync"
	"time"
)

// headroom is the space before a packet in a frame's buffer, for a device's own header.
const headroom = 16

// A frame is a packet in a pooled buffer.
type frame struct {
	buf   []byte
	class int
	due   time.Duration
	order uint64
	next  *frame
}

var (
	frameSizes = [...]int{128, 1536, 9216, headroom + 65535}
	framePools [len(frameSizes)]sync.Pool
)

func newFrame(packet []byte) *frame {
	class := 0
	for class < len(frameSizes)-1 && frameSizes[class] < headroom+len(packet) {
		class++
	}
	f, ok := framePools[class].Get().(*frame)
	if !ok {
		f = &frame{buf: make([]byte, frameSizes[class]), class: class}
	}
	f.buf = append(f.buf[:headroom], packet...)
	return f
}

// packet returns the packet.
func (f *frame) packet() []byte { return f.buffer()[headroom:] }

// buffer returns the packet after headroom bytes. It has no spare capacity, which keeps
// wireguard-go's Write from merging packets and so from undoing their order.
func (f *frame) buffer() []byte { return f.buf[:len(f.buf):len(f.buf)] }

// release gives the buffer back.
func (f *frame) release() { framePools[f.class].Put(f) }

func (f *frame) before(g *frame) bool {
	return f.due < g.due || f.due == g.due && f.order < g.order
}

// transit orders frames by arrival. Most arrive in the order sent and need only a list.
type transit struct {
	head, tail *frame
	held       frameHeap
	added      uint64
	memory     int
}

func (t *transit) add(f *frame, due time.Duration, inOrder bool) {
	t.added++
	t.memory += cap(f.buf)
	f.due, f.order = due, t.added
	switch {
	case !inOrder:
		heap.Push(&t.held, f)
	case t.head == nil:
		t.head, t.tail = f, f
	default:
		t.tail.next, t.tail = f, f
	}
}

func (t *transit) first() *frame {
	if len(t.held) > 0 && (t.head == nil || t.held[0].before(t.head)) {
		return t.held[0]
	}
	return t.head
}

// remove takes out the frame that first returned.
func (t *transit) remove(f *frame) {
	t.memory -= cap(f.buf)
	if f == t.head {
		t.head, f.next = f.next, nil
	} else {
		heap.Pop(&t.held)
	}
}

type frameHeap []*frame

func (h frameHeap) Len() int           { return len(h) }
func (h frameHeap) Less(i, j int) bool { return h[i].before(h[j]) }
func (h frameHeap) Swap(i, j int)      { h[i], h[j] = h[j], h[i] }
func (h *frameHeap) Push(f any)        { *h = append(*h, f.(*frame)) }

func (h *frameHeap) Pop() any {
	last := len(*h) - 1
	f := (*h)[last]
	(*h)[last], *h = nil, (*h)[:last]
	return f
}
