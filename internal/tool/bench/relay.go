package bench

import (
	"bytes"
	"context"
	"errors"
	"io"
	"net"
	"time"
)

// In these workloads the stack's process is a proxy, and the peer is both its client and its server:
//
//	peer's client --- stack | io.Copy | kernel socket --- peer's server

// relay joins each connection that the stack accepts to a kernel socket.
func relay(w *worker) error {
	kernel := w.kernel()
	return answerWith(func(client net.Conn) {
		server, err := kernel.Dial(context.Background(), "tcp", peerService)
		if err != nil {
			w.failed <- err
			return
		}
		// A copy that fails closes both connections, and the peer reports that.
		go func() {
			defer server.Close()
			_, _ = io.Copy(server, client)
		}()
		_, _ = io.Copy(client, server)
	})(w)
}

// throughRelay prepares a peer that moves bulk data between its own two ends.
func throughRelay(atClient, atServer func(*worker, []net.Conn) error) func(*worker) error {
	return func(w *worker) error {
		var ends [2][]net.Conn
		connect := [2]func(*worker) ([]net.Conn, error){dialBulk, acceptBulk}
		move := [2]func(*worker, []net.Conn) error{atClient, atServer}
		w.measure = func() error {
			return inParallel(len(ends), func(i int) error { return move[i](w, ends[i]) })
		}
		return inParallel(len(ends), func(i int) (err error) {
			ends[i], err = connect[i](w)
			return err
		})
	}
}

// idleRelays measures the memory of the relays that [useAndLeave] leaves open.
func idleRelays(w *worker) error {
	before := liveMemory()
	w.conclude = func() { w.tally.Memory = liveMemory() - before }
	return relay(w)
}

// relayedSize is enough to make a relay's buffers grow.
const relayedSize = 200 << 10

// useAndLeave prepares a peer that has data echoed through each relay, and then falls silent.
func useAndLeave(w *worker) error {
	conns, data := make([]net.Conn, w.Work.Conns), pattern(relayedSize)
	w.measure = func() error {
		if err := w.dialAll(conns, func(c net.Conn) error { return checkEcho(c, data) }); err != nil {
			return err
		}
		time.Sleep(w.settlingTime())
		return nil
	}
	return answerWith(func(c net.Conn) {
		// Hiding the socket keeps io.Copy from splicing, which takes two more descriptors.
		_, _ = io.Copy(struct{ io.Writer }{c}, struct{ io.Reader }{c})
	})(w)
}

// checkEcho writes data, and reads it back meanwhile.
func checkEcho(c io.ReadWriter, data []byte) error {
	written := make(chan error, 1)
	go func() {
		_, err := c.Write(data)
		written <- err
	}()
	back := make([]byte, len(data))
	if _, err := io.ReadFull(c, back); err != nil {
		return err
	}
	if !bytes.Equal(back, data) {
		return errors.New("a relay changed the data that it carried")
	}
	return <-written
}
