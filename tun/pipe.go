package tun

import (
	"encoding/binary"
	"fmt"
	"os"
	"sync"
)

const (
	pipeBatchSize = 128
	pipeMaxPacket = 65535
	pipeCapacity  = 1 << 20 // bytes queued in one direction before Write blocks
	pipePrefix    = 2       // each queued packet follows its length
)

// Pipe returns two devices joined in memory: what is written to one is read from the other. Both
// report the given MTU, or 1500 if it is zero, but carry any packet of up to 65535 bytes.
//
// A pipe never drops for want of room: when it is full, Write blocks. A packet too long for the
// reader's buffer is dropped, and Read returns [io.ErrShortBuffer]; reading can go on.
//
// Closing an end makes its Read and Write return [os.ErrClosed]. To the other end it is a cable
// pulled out: Read returns what was queued and then blocks, and Write succeeds and sends nothing.
//
// The devices are safe for concurrent use, and work under [testing/synctest].
func Pipe(mtu int) (Device, Device) { return newPipe(mtu) }

func newPipe(mtu int) (*pipeEnd, *pipeEnd) {
	ab, ba := newPipeQueue(), newPipeQueue()
	return newPipeEnd("pipe0", mtu, ba, ab), newPipeEnd("pipe1", mtu, ab, ba)
}

type pipeEnd struct {
	fixedDevice
	in, out *pipeQueue
	closing sync.Once
}

func newPipeEnd(name string, mtu int, in, out *pipeQueue) *pipeEnd {
	return &pipeEnd{fixedDevice: newFixedDevice(name, mtu), in: in, out: out}
}

func (e *pipeEnd) File() *os.File { return nil }
func (e *pipeEnd) BatchSize() int { return pipeBatchSize }

func (e *pipeEnd) Read(bufs [][]byte, sizes []int, offset int) (int, error) {
	q := e.in
	q.mu.Lock()
	defer q.mu.Unlock()
	for q.bytes == 0 && q.fault == nil && !q.readerClosed {
		q.readable.Wait()
	}
	if q.readerClosed {
		return 0, os.ErrClosed
	}
	defer q.writable.Broadcast()
	if q.bytes == 0 {
		err := q.fault
		q.fault = nil
		return 0, err
	}
	n := 0
	for ; n < len(bufs) && q.bytes > 0; n++ {
		packet := q.front()
		if len(packet) > len(bufs[n])-offset {
			if n > 0 {
				break // the next call reports it, so that no good packet comes with an error
			}
			q.pop()
			return 0, errPacketTooLong
		}
		sizes[n] = copy(bufs[n][offset:], packet)
		q.pop()
	}
	return n, nil
}

func (e *pipeEnd) Write(bufs [][]byte, offset int) (int, error) {
	q := e.out
	q.mu.Lock()
	defer q.mu.Unlock()
	defer q.readable.Broadcast()
	for i, buf := range bufs {
		for q.bytes >= pipeCapacity && !q.writerClosed {
			q.readable.Broadcast()
			q.writable.Wait()
		}
		size := len(buf) - offset
		switch {
		case q.writerClosed:
			return i, os.ErrClosed
		case size < 0 || size > pipeMaxPacket:
			return i, fmt.Errorf("tun: a packet of %d bytes is outside a pipe's range of 0 to %d", size, pipeMaxPacket)
		case !q.readerClosed:
			q.push(buf[offset:])
		}
	}
	return len(bufs), nil
}

func (e *pipeEnd) Close() error {
	e.closing.Do(e.shut)
	return nil
}

func (e *pipeEnd) shut() {
	e.out.closeWriter()
	e.in.closeReader()
	close(e.events)
}

// A pipeQueue is one direction of a pipe. Packets lie end to end in pooled chunks, so an empty
// queue holds no buffer.
type pipeQueue struct {
	mu                         sync.Mutex
	readable, writable         sync.Cond
	head, tail                 *pipeChunk
	bytes                      int
	fault                      error // for one Read, after the packets
	readerClosed, writerClosed bool
}

type pipeChunk struct {
	next       *pipeChunk
	start, end int
	data       [pipePrefix + pipeMaxPacket]byte
}

var pipeChunks = sync.Pool{New: func() any { return new(pipeChunk) }}

func newPipeQueue() *pipeQueue {
	q := new(pipeQueue)
	q.readable.L, q.writable.L = &q.mu, &q.mu
	return q
}

func (q *pipeQueue) push(packet []byte) {
	size := pipePrefix + len(packet)
	if q.tail == nil {
		q.head = pipeChunks.Get().(*pipeChunk)
		q.tail = q.head
	} else if q.tail.end+size > len(q.tail.data) {
		q.tail.next = pipeChunks.Get().(*pipeChunk)
		q.tail = q.tail.next
	}
	c := q.tail
	binary.LittleEndian.PutUint16(c.data[c.end:], uint16(len(packet)))
	copy(c.data[c.end+pipePrefix:], packet)
	c.end += size
	q.bytes += size
}

func (q *pipeQueue) front() []byte {
	record := q.head.data[q.head.start:]
	return record[pipePrefix:][:binary.LittleEndian.Uint16(record)]
}

func (q *pipeQueue) pop() {
	c, size := q.head, pipePrefix+len(q.front())
	c.start += size
	q.bytes -= size
	if c.start < c.end {
		return
	}
	if q.head = c.next; q.head == nil {
		q.tail = nil
	}
	c.next, c.start, c.end = nil, 0, 0
	pipeChunks.Put(c)
}

// report has one Read return err after the packets that are queued, and waits until it has.
func (q *pipeQueue) report(err error) {
	q.mu.Lock()
	defer q.mu.Unlock()
	q.fault = err
	q.readable.Broadcast()
	for q.fault != nil && !q.readerClosed {
		q.writable.Wait()
	}
}

func (q *pipeQueue) closeWriter() {
	q.mu.Lock()
	defer q.mu.Unlock()
	q.writerClosed = true
	q.writable.Broadcast()
}

func (q *pipeQueue) closeReader() {
	q.mu.Lock()
	defer q.mu.Unlock()
	q.readerClosed = true
	for q.bytes > 0 {
		q.pop()
	}
	q.readable.Broadcast()
	q.writable.Broadcast()
}
