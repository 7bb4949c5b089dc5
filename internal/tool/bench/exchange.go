package bench

import (
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"math/rand/v2"
	"net"
	"time"
)

// A lane does one exchange after another, and keeps their times.
type lane struct {
	index   int
	random  *rand.Rand
	buf     []byte
	times   []time.Duration
	elapsed time.Duration
}

func (l *lane) time(exchange func() error) error {
	start := time.Now()
	err := exchange()
	l.times = append(l.times, time.Since(start))
	return err
}

// repeat makes the measure of calling step again and again on each of the work's lanes. What has
// begun is finished and counted, so that the slowest exchanges are not the ones left out.
func (w *worker) repeat(bufSize int, step func(*lane) error) {
	lanes := make([]lane, w.Work.Conns)
	for i := range lanes {
		lanes[i] = lane{index: i, random: rand.New(rand.NewPCG(w.Seed, uint64(i))), buf: make([]byte, bufSize)}
	}
	run := func(i int) error {
		l := &lanes[i]
		time.Sleep(w.RTT * time.Duration(i) / time.Duration(len(lanes))) // or they would go in bursts
		for start := time.Now(); l.elapsed < w.Duration; l.elapsed = time.Since(start) {
			if err := step(l); err != nil {
				return err
			}
		}
		return nil
	}
	w.measure = func() error {
		if err := inParallel(len(lanes), run); err != nil {
			return err
		}
		for _, l := range lanes {
			w.times = append(w.times, l.times...)
			w.tally.PerSecond += float64(len(l.times)) / l.elapsed.Seconds()
		}
		return nil
	}
}

// ask sends a request and waits for one byte, which replaces the request's first.
func ask(c net.Conn, request []byte) error {
	if _, err := c.Write(request); err != nil {
		return err
	}
	_, err := io.ReadFull(c, request[:1])
	return err
}

func greet(c net.Conn) error { return ask(c, make([]byte, 1)) }

// visit dials, talks, and waits for the peer to close. The peer is then the one left in TIME-WAIT,
// and the client never runs out of ports.
func (w *worker) visit(l *lane, talk func(net.Conn) error) error {
	c, err := w.dial()
	if err != nil {
		return err
	}
	defer c.Close()
	if err := talk(c); err != nil {
		return err
	}
	switch n, err := c.Read(l.buf[:1]); {
	case n > 0:
		return fmt.Errorf("the connection from %v delivered a byte that was never sent", c.LocalAddr())
	case !errors.Is(err, io.EOF):
		return err
	}
	return nil
}

func roundTrips(w *worker) error {
	conns := make([]net.Conn, w.Work.Conns)
	w.repeat(1, func(l *lane) error {
		return l.time(func() error { return ask(conns[l.index], l.buf) })
	})
	return w.dialAll(conns, greet)
}

func connections(w *worker) error {
	w.repeat(1, func(l *lane) error {
		return l.time(func() error {
			return w.visit(l, func(c net.Conn) error { return ask(c, l.buf) })
		})
	})
	return nil
}

// The web traffic of "Proportional Rate Reduction for TCP" (IMC 2011) has about three responses on
// a connection, of 7.5 kB on average.
const (
	responsesEach = 3
	meanResponse  = 7500
	maxResponse   = 12 * meanResponse
	lengthSize    = 4
)

func responses(w *worker) error {
	w.repeat(lengthSize+maxResponse, func(l *lane) error {
		return w.visit(l, func(c net.Conn) error {
			for range responsesEach {
				size := min(1+int(l.random.ExpFloat64()*meanResponse), maxResponse)
				if err := l.deliver(c, size); err != nil {
					return err
				}
			}
			return nil
		})
	})
	return nil
}

// bursts sends large responses on connections that stay open, and fall silent between them.
func bursts(w *worker) error {
	conns, size := make([]net.Conn, w.Work.Conns), int(w.Habits.BurstSize)
	w.repeat(lengthSize+size, func(l *lane) error {
		if len(l.times) > 0 {
			time.Sleep(w.Habits.Pause)
		}
		return l.deliver(conns[l.index], size)
	})
	return w.dialAll(conns, func(c net.Conn) error { return ask(c, make([]byte, lengthSize)) })
}

// deliver times a message of size bytes, until the peer confirms it.
func (l *lane) deliver(c net.Conn, size int) error {
	message := l.buf[:lengthSize+size]
	binary.BigEndian.PutUint32(message, uint32(size))
	return l.time(func() error { return ask(c, message) })
}

// The peer's handlers report no errors: they close the connection, and the client reports that.

func echoByte(c net.Conn, b []byte) bool {
	_, err := io.ReadFull(c, b)
	if err == nil {
		_, err = c.Write(b)
	}
	return err == nil
}

func echoOnce(c net.Conn) { echoByte(c, make([]byte, 1)) }

func echo(c net.Conn) {
	for b := make([]byte, 1); echoByte(c, b); {
		continue
	}
}

// confirm returns a handler that answers each of so many messages with a byte, once it has it all.
func confirm(messages int) func(net.Conn) {
	return func(c net.Conn) {
		length := make([]byte, lengthSize)
		for range messages {
			if _, err := io.ReadFull(c, length); err != nil {
				return
			}
			if _, err := io.CopyN(io.Discard, c, int64(binary.BigEndian.Uint32(length))); err != nil {
				return
			}
			if _, err := c.Write(length[:1]); err != nil {
				return
			}
		}
	}
}
