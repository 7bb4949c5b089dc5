package netcat

import (
	"context"
	"errors"
	"fmt"
	"net"
	"os"
	"time"
)

const (
	maxDatagram = 1 << 16
	// sendSize fits the least MTU of IPv6, so that no datagram is fragmented.
	sendSize = 1280 - 40 - 8
)

// Datagrams sends each read of In as a datagram, and writes those that come to Out. As UDP has no
// EOF, it goes on until ctx ends or, unless idle is zero, there has been no datagram for that long.
func Datagrams(ctx context.Context, c net.Conn, stdio Stdio, idle time.Duration) error {
	defer c.Close()
	c = idleConn{c, idle}
	sending := start(func() error { return relay(c, stdio.In, sendSize) })
	receiving := start(func() error { return relay(stdio.Out, c, maxDatagram) })
	for {
		select {
		case <-ctx.Done():
			return ctx.Err()
		case err := <-sending:
			if err != nil {
				return err
			}
		case err := <-receiving:
			if errors.Is(err, os.ErrDeadlineExceeded) {
				return nil
			}
			return err
		}
	}
}

// AcceptDatagrams waits for a datagram, for at most idle unless that is zero, and returns c as a
// connection with its sender. That datagram is the first to be read.
func AcceptDatagrams(ctx context.Context, c net.PacketConn, idle time.Duration) (net.Conn, error) {
	defer context.AfterFunc(ctx, func() { c.Close() })()
	extend(c, idle)
	first := make([]byte, maxDatagram)
	n, peer, err := c.ReadFrom(first)
	if err != nil {
		c.Close()
		return nil, fmt.Errorf("waiting for a datagram: %w", err)
	}
	return &peerConn{c, peer, first[:n]}, nil
}

type peerConn struct {
	net.PacketConn
	peer  net.Addr
	first []byte
}

func (c *peerConn) RemoteAddr() net.Addr        { return c.peer }
func (c *peerConn) Write(p []byte) (int, error) { return c.WriteTo(p, c.peer) }

func (c *peerConn) Read(p []byte) (int, error) {
	if first := c.first; first != nil {
		c.first = nil
		return copy(p, first), nil
	}
	for {
		if n, from, err := c.ReadFrom(p); err != nil || from.String() == c.peer.String() {
			return n, err
		}
	}
}

// idleConn fails a Read once there has been no datagram either way for idle.
type idleConn struct {
	net.Conn
	idle time.Duration
}

func (c idleConn) Read(p []byte) (int, error) {
	extend(c, c.idle)
	return c.Conn.Read(p)
}

func (c idleConn) Write(p []byte) (int, error) {
	extend(c, c.idle)
	return c.Conn.Write(p)
}

func extend(c interface{ SetReadDeadline(time.Time) error }, idle time.Duration) {
	if idle > 0 {
		_ = c.SetReadDeadline(time.Now().Add(idle)) // the next call reports a closed connection
	}
}
