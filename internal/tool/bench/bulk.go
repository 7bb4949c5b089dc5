package bench

import (
	"fmt"
	"io"
	"net"
	"slices"
	"sync"
	"sync/atomic"
	"time"
)

// chunk is the size of each Write and Read.
const chunk = 128 << 10

// bulk prepares an end that has all its connections open before any data moves.
func bulk(connect func(*worker) ([]net.Conn, error), move func(*worker, []net.Conn) error) func(*worker) error {
	return func(w *worker) error {
		conns, err := connect(w)
		w.measure = func() error { return move(w, conns) }
		return err
	}
}

func dialBulk(w *worker) ([]net.Conn, error) {
	conns := make([]net.Conn, w.Work.Conns)
	return conns, w.dialAll(conns, func(c net.Conn) error {
		_, err := c.Write([]byte{w.Tag})
		return err
	})
}

// acceptBulk returns every client's connections, in the order of their tags.
func acceptBulk(w *worker) ([]net.Conn, error) {
	byTag := make([][]net.Conn, w.Clients)
	for range w.Clients * w.Work.Conns {
		c, err := w.listener.Accept()
		if err != nil {
			return nil, err
		}
		var tag [1]byte
		if _, err := io.ReadFull(c, tag[:]); err != nil {
			return nil, err
		}
		if int(tag[0]) >= w.Clients {
			return nil, fmt.Errorf("a connection began with the byte %d, which no client sent", tag[0])
		}
		byTag[tag[0]] = append(byTag[tag[0]], c)
	}
	return slices.Concat(byTag...), nil
}

// flood writes until the process ends.
func flood(_ *worker, conns []net.Conn) error {
	data := make([]byte, chunk)
	for i := range data {
		data[i] = byte(i) // untouched memory is one page of zeros, which never leaves the cache
	}
	for _, c := range conns {
		go func() {
			defer c.Close() // the receiver then reports the failure
			for {
				if _, err := c.Write(data); err != nil {
					return
				}
			}
		}()
	}
	return nil
}

// drain counts what each connection delivers in one span of time, which the first byte starts.
// With a span for each, those that start late would be counted as if they had run beside the rest.
func drain(w *worker, conns []net.Conn) error {
	counts := make([]atomic.Int64, len(conns))
	failed, over := make(chan error, len(conns)), make(chan time.Time, 1)
	begin := sync.OnceFunc(func() {
		start := time.Now()
		time.AfterFunc(w.Duration, func() { over <- start })
	})
	for i, c := range conns {
		go func() {
			for buf := make([]byte, chunk); ; {
				n, err := c.Read(buf)
				if err != nil {
					failed <- err
					return
				}
				counts[i].Add(int64(n))
				begin()
			}
		}()
	}
	select {
	case err := <-failed:
		return fmt.Errorf("a transfer ended early: %w", err)
	case start := <-over:
		for i := range counts {
			w.tally.Bytes = append(w.tally.Bytes, counts[i].Load())
		}
		w.tally.Elapsed = time.Since(start)
		return nil
	}
}
