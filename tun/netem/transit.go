package wire

import (
	"container/heap"
	"sync"
	"time"
)

// Headroom is the space before a packet in [Frame.Buffer], for a device's own header.
const Headroom = 16

// A Frame is a packet in a pooled buffer.
type Frame struct {
	buf   []byte
	class int
	due   time.Duration
	order uint64
	next  *Frame
}

var (
	frameSizes = [...]int{128, 1536, 9216, Headroom + 65535}
	framePools [len(frameSizes)]sync.Pool
)

func newFrame(packet []byte) *Frame {
	class := 0
	for class < len(frameSizes)-1 && frameSizes[class] < Headroom+len(packet) {
		class++
	}
	f, ok := framePools[class].Get().(*Frame)
	if !ok {
		f = &Frame{buf: make([]byte, frameSizes[class]), class: class}
	}
	f.buf = append(f.buf[:Headroom], packet...)
	return f
}

// Packet returns the packet.
func (f *Frame) Packet() []byte { return f.Buffer()[Headroom:] }

// Buffer returns the packet after Headroom bytes. It has no spare capacity, which keeps
// wireguard-go's Write from merging packets and so from undoing their order.
func (f *Frame) Buffer() []byte { return f.buf[:len(f.buf):len(f.buf)] }

// Release gives the buffer back.
func (f *Frame) Release() { framePools[f.class].Put(f) }

func (f *Frame) before(g *Frame) bool {
	return f.due < g.due || f.due == g.due && f.order < g.order
}

// transit orders frames by arrival. Most arrive in the order sent and need only a list.
type transit struct {
	head, tail *Frame
	held       frameHeap
	added      uint64
	memory     int
}

func (t *transit) add(f *Frame, due time.Duration, inOrder bool) {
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

func (t *transit) first() *Frame {
	if len(t.held) > 0 && (t.head == nil || t.held[0].before(t.head)) {
		return t.held[0]
	}
	return t.head
}

// remove takes out the frame that first returned.
func (t *transit) remove(f *Frame) {
	t.memory -= cap(f.buf)
	if f == t.head {
		t.head, f.next = f.next, nil
	} else {
		heap.Pop(&t.held)
	}
}

type frameHeap []*Frame

func (h frameHeap) Len() int           { return len(h) }
func (h frameHeap) Less(i, j int) bool { return h[i].before(h[j]) }
func (h frameHeap) Swap(i, j int)      { h[i], h[j] = h[j], h[i] }
func (h *frameHeap) Push(f any)        { *h = append(*h, f.(*Frame)) }

func (h *frameHeap) Pop() any {
	last := len(*h) - 1
	f := (*h)[last]
	(*h)[last], *h = nil, (*h)[:last]
	return f
}
