package bench

import (
	"net"
	"time"
)

// probePause is the time from the end of one round trip beside a download to the next one's start.
const probePause = 2 * time.Millisecond

// probeBesideDownload times round trips on a connection of their own for as long as bulk data arrives.
func probeBesideDownload(w *worker) error {
	probe := make([]net.Conn, 1)
	if err := w.dialAll(probe, greet); err != nil {
		return err
	}
	return bulk(dialBulk, func(w *worker, downloads []net.Conn) error {
		drained := make(chan error, 1)
		go func() { drained <- drain(w, downloads) }()
		l := lane{buf: make([]byte, 1)}
		for {
			time.Sleep(probePause)
			if err := l.time(func() error { return ask(probe[0], l.buf) }); err != nil {
				return err
			}
			select {
			case err := <-drained:
				w.times = l.times
				return err
			default:
			}
		}
	})(w)
}

func echoBesideFlood(w *worker) error {
	probe, err := w.listener.Accept()
	if err != nil {
		return err
	}
	go func() {
		defer probe.Close()
		echo(probe)
	}()
	return bulk(acceptBulk, flood)(w)
}
