package tun

import (
	"errors"
	"io"
	"net"
	"os"
	"slices"
	"strings"
	"syscall"
	"testing"
	"testing/synctest"
	"time"
)

type readWriter struct{ read, write func([]byte) (int, error) }

func (rw readWriter) Read(b []byte) (int, error)  { return rw.read(b) }
func (rw readWriter) Write(b []byte) (int, error) { return rw.write(b) }

type deafCloser struct {
	readWriter
	closes *int
}

var errScripted = errors.New("scripted")

func (c deafCloser) Close() error { *c.closes++; return errScripted }

func fromReadWriter(t *testing.T, rw io.ReadWriter) Device {
	dev, err := FromReadWriter(rw, 0)
	must(t, err)
	t.Cleanup(func() { dev.Close() })
	return dev
}

func TestReadWriterRefusals(t *testing.T) {
	if _, err := FromReadWriter(nil, 0); err == nil || !strings.Contains(err.Error(), "nil") {
		t.Error(err)
	}
	if _, err := FromReadWriter(readWriter{}, -1); err == nil || !strings.Contains(err.Error(), "MTU is -1") {
		t.Error(err)
	}
}

func TestReadWriterOverNetPipe(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		left, right := net.Pipe()
		a, b := fromReadWriter(t, left), fromReadWriter(t, right)
		if mtu, err := a.MTU(); mtu != 1500 || err != nil {
			t.Errorf("MTU %d, %v", mtu, err)
		}
		wantPipeResult(t, 3, nil)(send(a, "one", strings.Repeat("x", 3000), "two"))
		wantPipeResult(t, 1, nil)(send(b, "back"))
		expect(t, a, "back")
		must(t, a.Close())
		expect(t, b, "one")
		expectError(t, b, io.ErrShortBuffer)
		expect(t, b, "two")
		expectError(t, b, io.EOF)
		expectError(t, b, io.EOF)
		expectError(t, a, os.ErrClosed)
		wantPipeResult(t, 0, io.ErrClosedPipe)(send(b, "late"))
	})
}

func TestReadWriterReadResults(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		type result struct {
			text string
			err  error
		}
		script := append(make([]result, 1000), // empty reads
			result{"a", nil}, result{"", syscall.ECONNREFUSED}, result{"b", errScripted}, result{"c", io.EOF})
		began := time.Now()
		dev := fromReadWriter(t, readWriter{read: func(b []byte) (int, error) {
			next := script[0] // panics if it is read past its end
			script = script[1:]
			return copy(b, next.text), next.err
		}})
		expect(t, dev, "a", "b")
		expectError(t, dev, errScripted)
		expect(t, dev, "c")
		expectError(t, dev, io.EOF)
		if time.Since(began) < 500*retryPause {
			t.Error("it spun on empty reads")
		}
	})
}

func TestReadWriterWithImpossibleCount(t *testing.T) {
	dev := fromReadWriter(t, readWriter{read: func([]byte) (int, error) { return -1, nil }})
	bufs, sizes := pipeBuffers(1, 100)
	if _, err := dev.Read(bufs, sizes, 0); err == nil || !strings.Contains(err.Error(), "count of -1") {
		t.Error(err)
	}
}

func TestReadWriterShortWriteLosesOnePacket(t *testing.T) {
	var written []string
	dev := fromReadWriter(t, readWriter{
		read:  func([]byte) (int, error) { return 0, io.EOF },
		write: func(b []byte) (int, error) { written = append(written, string(b)); return min(len(b), 3), nil },
	})
	wantPipeResult(t, 2, io.ErrShortWrite)(send(dev, "one", "three", "two"))
	if !slices.Equal(written, []string{"one", "three", "two"}) {
		t.Errorf("wrote %q", written)
	}
}

func TestCloseEndsCallsThatTheReadWriterHolds(t *testing.T) {
	for _, closable := range []bool{false, true} {
		synctest.Test(t, func(t *testing.T) {
			release, closes := make(chan struct{}), 0
			stuck := func(b []byte) (int, error) { <-release; return copy(b, "late"), nil }
			var rw io.ReadWriter = readWriter{stuck, stuck}
			var closeErr error
			if closable {
				rw, closeErr = deafCloser{readWriter{stuck, stuck}, &closes}, errScripted
			}
			dev := fromReadWriter(t, rw)
			ended := make(chan struct{}, 3)
			go func() { expectError(t, dev, os.ErrClosed); ended <- struct{}{} }()
			for range 2 {
				go func() { wantPipeResult(t, 0, os.ErrClosed)(send(dev, "held")); ended <- struct{}{} }()
			}
			if synctest.Wait(); len(ended) > 0 {
				t.Fatal("a call did not block")
			}
			if err := dev.Close(); !errors.Is(err, closeErr) || dev.Close() != nil || closable && closes != 1 {
				t.Errorf("Close gave %v, and closed it %d times", err, closes)
			}
			if synctest.Wait(); len(ended) != 3 {
				t.Errorf("%d of 3 calls ended", len(ended))
			}
			close(release) // the bubble fails if a goroutine outlives this
		})
	}
}
