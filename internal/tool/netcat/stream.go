// Package netcat joins a connection to a program's standard input and output.
//
// A call that blocks on either cannot be interrupted, so a function here may return while one of
// its goroutines is still in such a call.
package netcat

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"net"

	"github.com/utcp-stack/utcp/stack"
)

const bufferSize = 256 << 10

// Stdio is the program's side.
type Stdio struct {
	In  io.Reader
	Out io.Writer // closed at the peer's EOF, if it can be
	// Interactive ends a stream at the peer's EOF, as someone at a terminal expects. Otherwise it
	// lasts until In has ended too.
	Interactive bool
}

// Accept returns the first connection to l, and closes l.
func Accept(ctx context.Context, l net.Listener) (net.Conn, error) {
	defer l.Close()
	defer context.AfterFunc(ctx, func() { l.Close() })()
	return l.Accept()
}

// Stream copies both ways, passing each EOF on, and then shuts s down. It returns nil only if the
// peer has acknowledged every byte. After an error the connection is reset, so that the peer cannot
// take a part of the stream for the whole.
func Stream(ctx context.Context, s *stack.Stack, c *stack.TCPConn, stdio Stdio) error {
	if err := exchange(ctx, c, stdio); err != nil {
		_ = c.SetLinger(0) // it may be over already
		c.Close()
		return err
	}
	err := s.Shutdown(ctx)
	if info := c.Info(); info.Unacked+info.Unsent > 0 {
		return fmt.Errorf("the connection to %v ended with the last %d bytes unacknowledged", c.RemoteAddr(), info.Unacked+info.Unsent)
	}
	return err
}

func exchange(ctx context.Context, c *stack.TCPConn, stdio Stdio) error {
	sending, receiving := start(func() error { return send(c, stdio.In) }), start(func() error { return receive(c, stdio.Out) })
	var sendErr error
	for sending != nil || receiving != nil {
		select {
		case <-ctx.Done():
			return ctx.Err()
		case sendErr = <-sending:
			// If it is the connection that failed, what came before may still wait to be read.
			if sendErr != nil && !errors.As(sendErr, new(*net.OpError)) {
				return sendErr
			}
			sending = nil
		case err := <-receiving:
			if err != nil || stdio.Interactive {
				return cmp.Or(err, sendErr)
			}
			receiving = nil
		}
	}
	return sendErr
}

func start(f func() error) <-chan error {
	done := make(chan error, 1)
	go func() { done <- f() }()
	return done
}

func send(c *stack.TCPConn, in io.Reader) error {
	if err := relay(c, in, bufferSize); err != nil {
		return err
	}
	return c.CloseWrite()
}

func receive(c *stack.TCPConn, out io.Writer) error {
	err := relay(out, c, bufferSize)
	if closer, ok := out.(io.Closer); ok && err == nil {
		err = closer.Close()
	}
	return err
}

// relay hides ReadFrom and WriteTo, which would report a file's error as the connection's, and
// choose their own size of write.
func relay(dst io.Writer, src io.Reader, size int) error {
	_, err := io.CopyBuffer(struct{ io.Writer }{dst}, struct{ io.Reader }{src}, make([]byte, size))
	return err
}
