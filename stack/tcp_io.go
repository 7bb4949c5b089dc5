package stack

import (
	"context"
	"io"
	"net"
	"sync"
	"syscall"
)

// bulkSize is how much a call must move to count as a visit to the device.
const bulkSize = 16 << 10

// ok reports that c came from a stack. As in package net, the methods of any other fail with EINVAL.
func (c *TCPConn) ok() bool { return c != nil && c.s != nil }

// Read is [net.Conn.Read].
func (c *TCPConn) Read(p []byte) (int, error) {
	if !c.ok() {
		return 0, syscall.EINVAL
	}
	n, err := c.read(p)
	if err != nil && err != io.EOF { //nolint:errorlint // io.EOF is never wrapped
		return n, c.opError("read", "read", err)
	}
	return n, err
}

func (c *TCPConn) read(p []byte) (int, error) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if len(p) == 0 {
		return 0, c.gone()
	}
	for {
		if err := c.check(&c.readers); err != nil {
			return 0, err
		}
		if c.reading {
			c.block(context.Background(), &c.readers)
			continue
		}
		var n int
		var err error
		if c.m.Readable() {
			n, err = c.m.Read(c.s.clock.Now(), p)
			if poller := c.s.device.Poller(c.shard); poller != nil && n >= bulkSize {
				poller.Visit()
			}
		} else {
			n = c.await(p)
		}
		if n > 0 && c.m.Pressing() {
			c.advance()
		}
		if n > 0 || err != nil {
			return n, err
		}
	}
}

// await blocks once, with p lent to the machine so that data is copied only from the packet to p.
func (c *TCPConn) await(p []byte) int {
	c.reading = true
	c.m.Lend(p)
	c.block(context.Background(), &c.readers)
	c.reading = false
	c.readers.wake() // another Read may be waiting its turn
	return c.m.Reclaim(c.s.clock.Now())
}

// Write is [net.Conn.Write]. It sends from the calling goroutine as far as the windows allow.
func (c *TCPConn) Write(p []byte) (int, error) {
	if !c.ok() {
		return 0, syscall.EINVAL
	}
	n, err := c.write(p)
	return n, c.opError("write", "write", err)
}

func (c *TCPConn) write(p []byte) (written int, err error) {
	c.mu.Lock()
	defer c.mu.Unlock()
	for err = c.check(&c.writers); err == nil && c.writing; err = c.check(&c.writers) {
		c.block(context.Background(), &c.writers)
	}
	if err != nil {
		return 0, err
	}
	c.writing = true
	for err == nil {
		n := c.writeBulk(p[written:])
		if n == 0 {
			if n, err = c.m.Write(p[written:]); n > 0 {
				c.advance()
			}
		}
		if written += n; written == len(p) || err != nil {
			break
		}
		if n == 0 {
			c.block(context.Background(), &c.writers)
		}
		err = c.check(&c.writers)
	}
	c.writing = false
	c.writers.wake() // another Write may be waiting its turn
	return written, err
}

// writeBulk sends from p itself on the offload path, and then reads the device. Left to another
// goroutine the ACKs would wait for this one's lock, and the window would grow to cover that delay.
// What they acknowledge is never copied at all.
func (c *TCPConn) writeBulk(p []byte) int {
	poller := c.s.device.Poller(c.shard)
	if len(p) < bulkSize || poller == nil || c.local {
		return 0
	}
	n := c.m.Borrow(p)
	if n > 0 {
		c.advance()
		c.mu.Unlock()
		poller.Collect()
		c.mu.Lock()
	}
	c.m.Settle()
	return n
}

var copyBuffers = sync.Pool{New: func() any { return new([128 << 10]byte) }}

// copyThrough is io.Copy without its shortcuts, which would lead back here.
func copyThrough(w io.Writer, r io.Reader) (int64, error) {
	if isPacketConn(w) || isPacketConn(r) { // the buffer's size is then the limit of a datagram
		return io.Copy(struct{ io.Writer }{w}, struct{ io.Reader }{r})
	}
	// Most copies are small or idle, so the large buffer is taken only once there is much to move.
	small := make([]byte, 4<<10)
	buf := small
	var large *[128 << 10]byte
	defer func() {
		if large != nil {
			copyBuffers.Put(large)
		}
	}()
	for total := int64(0); ; {
		n, readErr := r.Read(buf)
		if n > 0 {
			written, err := w.Write(buf[:n])
			if total += int64(written); err == nil && written < n {
				err = io.ErrShortWrite
			}
			if err != nil {
				return total, err
			}
		}
		switch {
		case readErr == io.EOF:
			return total, nil
		case readErr != nil:
			return total, readErr
		case n == len(buf) && large == nil:
			large = copyBuffers.Get().(*[128 << 10]byte)
			buf = large[:]
		}
	}
}

func isPacketConn(v any) bool {
	_, is := v.(net.PacketConn)
	return is
}

// ReadFrom is [net.TCPConn.ReadFrom].
func (c *TCPConn) ReadFrom(r io.Reader) (int64, error) { return c.copy("readfrom", c, r) }

// WriteTo is [net.TCPConn.WriteTo].
func (c *TCPConn) WriteTo(w io.Writer) (int64, error) { return c.copy("writeto", w, c) }

func (c *TCPConn) copy(op string, w io.Writer, r io.Reader) (int64, error) {
	if !c.ok() {
		return 0, syscall.EINVAL
	}
	n, err := copyThrough(w, r)
	if err != nil && err != io.EOF { //nolint:errorlint // io.EOF is never wrapped
		// Not opError, since an errno here is the other party's and no system call's.
		err = &net.OpError{Op: op, Net: c.network.String(), Source: c.LocalAddr(), Addr: c.RemoteAddr(), Err: err}
	}
	return n, err
}
