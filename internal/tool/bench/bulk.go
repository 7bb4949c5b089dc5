package bench

import (
	"cmp"
	"fmt"
	"io"
	"net"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/utcp-stack/utcp/internal/tool/units"
)

// chunk is the size of each Write and Read, unless the habits say otherwise.
const chunk = 128 << 10

// tlsRecord is the most data in one record of TLS, which writes each by itself.
const tlsRecord = 16 << 10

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

// pattern returns data to send. Untouched memory would be one page of zeros, which never leaves the cache.
func pattern(size units.Size) []byte {
	data := make([]byte, size)
	for i := range data {
		data[i] = byte(i % 251) // a prime, so that no two pages in a row are alike
	}
	return data
}

// flood writes until the process ends.
func flood(w *worker, conns []net.Conn) error { return w.floodIn(chunk, conns) }

func floodInRecords(w *worker, conns []net.Conn) error { return w.floodIn(tlsRecord, conns) }

func (w *worker) floodIn(usualSize units.Size, conns []net.Conn) error {
	data := pattern(cmp.Or(w.Habits.WriteSize, usualSize))
	for _, c := range conns {
		go func() {
			defer c.Close()
			_ = writeForever(c, data) // the receiver reports the failure
		}()
	}
	return nil
}

func writeForever(w io.Writer, data []byte) error {
	for {
		if _, err := w.Write(data); err != nil {
			return err
		}
	}
}

func drain(w *worker, conns []net.Conn) error { return w.count(conns, w.Habits.ReadRate) }

// count tallies what each connection delivers in one span of time, which the first byte starts.
// With a span for each, those that start late would be counted as if they had run beside the rest.
func (w *worker) count(conns []net.Conn, readRate units.Rate) error {
	counts := make([]atomic.Int64, len(conns))
	failed, over := make(chan error, len(conns)), make(chan time.Time, 1)
	begin := sync.OnceFunc(func() {
		start := time.Now()
		time.AfterFunc(w.Duration, func() { over <- start })
	})
	for i, c := range conns {
		go func() {
			for r, buf := slowed(c, readRate), make([]byte, chunk); ; {
				n, err := r.Read(buf)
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

// A slowReader takes a little at a time, and is then busy for as long as that takes at its rate.
// Like a program that works on what it reads, it cannot make up for time spent waiting for data.
type slowReader struct {
	io.Reader
	rate units.Rate
	free time.Time
}

// slowed returns r, held to rate unless that is zero.
func slowed(r io.Reader, rate units.Rate) io.Reader {
	if rate == 0 {
		return r
	}
	return &slowReader{Reader: r, rate: rate}
}

func (r *slowReader) Read(p []byte) (int, error) {
	const (
		bite      = 10 * time.Millisecond
		oversleep = 5 * time.Millisecond // a delay this short is the machine's, and is made up for
	)
	time.Sleep(time.Until(r.free))
	most := min(max(r.rate.BytesPerSecond()*bite.Seconds(), 1), float64(len(p)))
	n, err := r.Reader.Read(p[:int(most)])
	if now := time.Now(); now.Sub(r.free) > oversleep {
		r.free = now
	}
	r.free = r.free.Add(r.rate.TimeFor(units.Size(n)))
	return n, err
}
