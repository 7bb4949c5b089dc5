package tun

import (
	"errors"
	"fmt"
	"io"
	"os"
	"syscall"
)

// FromReadWriter makes a device of rw, which must carry one whole IP packet in each Read and each
// Write, as a [net.Pipe] or a connected UDP socket does and a TCP connection does not. The MTU is 1500
// if mtu is zero. One goroutine reads rw and another writes it, so a Read and a Write may overlap.
//
// Empty reads are skipped, and so is a UDP socket's report that its peer is not listening. The device's
// Read returns any other error of rw's after the packets that came before it; [io.EOF] is for good, and
// ends a stack. A packet that rw fails to write, or writes only in part, is lost, and Write says so
// after trying the rest.
//
// Close closes rw if it is an [io.Closer], and ends the device's blocked calls in any case. If rw stays
// blocked in a call, one goroutine waits for it, and a packet that it then reads is dropped.
func FromReadWriter(rw io.ReadWriter, mtu int) (Device, error) {
	err := Config{MTU: mtu}.validate()
	if rw == nil {
		err = errors.New("it is nil")
	}
	if err != nil {
		return nil, fmt.Errorf("tun: make a device of an io.ReadWriter: %w", err)
	}
	ours, feed := newPipe(mtu)
	ours.name = "readwriter"
	d := &readWriterDevice{
		pipeEnd: ours, rw: rw, done: make(chan struct{}),
		idle: make(chan *writeBatch, 1), work: make(chan *writeBatch), written: make(chan *writeBatch),
	}
	d.idle <- new(writeBatch)
	go d.readLoop(feed)
	go d.writeLoop()
	return d, nil
}

// A readWriterDevice calls rw only from goroutines and with buffers of its own, which it can walk
// away from. What arrives waits in a pipe, so that Read takes it in batches.
type readWriterDevice struct {
	*pipeEnd
	rw   io.ReadWriter
	done chan struct{}

	// One batch goes round: from idle to a Write, to writeLoop, and back.
	idle, work, written chan *writeBatch
}

type writeBatch struct {
	data  []byte // the packets, end to end
	sizes []int
	sent  int
	err   error
}

func (d *readWriterDevice) closed() bool {
	select {
	case <-d.done:
		return true
	default:
		return false
	}
}

func (d *readWriterDevice) readLoop(feed *pipeEnd) {
	const emptyBeforePause = 16
	buf, packets := make([]byte, pipeMaxPacket), make([][]byte, 1)
	for empty := 0; !d.closed(); {
		n, err := d.rw.Read(buf)
		switch {
		case n < 0 || n > len(buf):
			err = fmt.Errorf("tun: Read returned a count of %d for a buffer of %d bytes", n, len(buf))
		case n > 0:
			empty, packets[0] = 0, buf[:n]
			_, _ = feed.Write(packets, 0) // it is never closed, and the packet fits
		default:
			if empty++; empty > emptyBeforePause {
				pause(d.done)
			}
		}
		for errors.Is(err, io.EOF) && !d.closed() {
			feed.out.report(io.EOF)
		}
		if err != nil && !errors.Is(err, syscall.ECONNREFUSED) {
			feed.out.report(err)
		}
	}
}

func (d *readWriterDevice) Write(bufs [][]byte, offset int) (int, error) {
	var b *writeBatch
	select {
	case b = <-d.idle:
	case <-d.done:
		return 0, os.ErrClosed
	}
	*b = writeBatch{data: b.data[:0], sizes: b.sizes[:0]}
	for _, buf := range bufs {
		b.data, b.sizes = append(b.data, buf[offset:]...), append(b.sizes, len(buf)-offset)
	}
	select {
	case d.work <- b:
	case <-d.done:
		return 0, os.ErrClosed
	}
	select {
	case <-d.written:
	case <-d.done:
		return 0, os.ErrClosed
	}
	sent, err := b.sent, b.err
	d.idle <- b
	return sent, err
}

func (d *readWriterDevice) writeLoop() {
	for {
		select {
		case b := <-d.work:
			d.writeAll(b)
			select {
			case d.written <- b:
			case <-d.done:
			}
		case <-d.done:
			return
		}
	}
}

func (d *readWriterDevice) writeAll(b *writeBatch) {
	rest := b.data
	for _, size := range b.sizes {
		if d.closed() {
			b.err = os.ErrClosed
			return
		}
		n, err := d.rw.Write(rest[:size:size])
		if rest = rest[size:]; err == nil && n < size {
			err = io.ErrShortWrite // the rest would pass for a packet of its own
		}
		if err == nil {
			b.sent++
		} else if b.err == nil {
			b.err = err
		}
	}
	if d.closed() {
		b.err = os.ErrClosed
	}
}

func (d *readWriterDevice) Close() error {
	first := false
	d.closing.Do(func() {
		first = true
		d.shut()
		close(d.done)
	})
	if closer, ok := d.rw.(io.Closer); ok && first {
		return closer.Close()
	}
	return nil
}
