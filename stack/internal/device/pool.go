package device

import (
	"sync"

	"github.com/utcp-stack/utcp/internal/header"
)

// A Buffer holds one packet. It comes from the pool dirty.
type Buffer struct {
	Data  []byte
	class int
}

var (
	bufferSizes = [...]int{192, 2 << 10, 10 << 10, headroom + header.IPv6Size + header.MaxPacket}
	buffers     [len(bufferSizes)]sync.Pool
)

// NewBuffer returns a buffer whose Data has that length.
func NewBuffer(size int) *Buffer {
	class := 0
	for bufferSizes[class] < size {
		class++
	}
	b, ok := buffers[class].Get().(*Buffer)
	if !ok {
		b = &Buffer{Data: make([]byte, bufferSizes[class]), class: class}
	}
	b.Data = b.Data[:size]
	return b
}

// Free returns b to the pool.
func (b *Buffer) Free() { buffers[b.class].Put(b) }
