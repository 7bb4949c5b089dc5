package stack

import (
	"math"
	"net"
	"syscall"
	"time"

	"github.com/utcp-stack/utcp/tcp"
)

// Go's defaults for keep-alive, in seconds, and Linux's limits.
const (
	defaultKeepAlive      = 15
	defaultKeepAliveCount = 9
	maxKeepAlive          = 32767
	maxKeepAliveCount     = 127
)

// SetDeadline is [net.Conn.SetDeadline].
func (c *TCPConn) SetDeadline(t time.Time) error { return c.setDeadlines(t, true, true) }

// SetReadDeadline is [net.Conn.SetReadDeadline].
func (c *TCPConn) SetReadDeadline(t time.Time) error { return c.setDeadlines(t, true, false) }

// SetWriteDeadline is [net.Conn.SetWriteDeadline].
func (c *TCPConn) SetWriteDeadline(t time.Time) error { return c.setDeadlines(t, false, true) }

func (c *TCPConn) setDeadlines(t time.Time, read, write bool) error {
	if !c.ok() {
		return syscall.EINVAL
	}
	return c.setError(c.setDeadline(t, read, write))
}

// setError wraps the error of a method that net.TCPConn shares with other connections. Those
// name only the local address.
func (c *TCPConn) setError(err error) error {
	if err == nil {
		return nil
	}
	return &net.OpError{Op: "set", Net: c.network.String(), Addr: c.LocalAddr(), Err: err}
}

// set changes an option of an open connection.
func (c *TCPConn) set(change func() error) error {
	c.mu.Lock()
	defer c.mu.Unlock()
	err := c.gone()
	if err == nil {
		err = change()
		c.advance()
	}
	return err
}

func (c *TCPConn) setOption(change func() error) error {
	if !c.ok() {
		return syscall.EINVAL
	}
	return c.opError("set", "setsockopt", c.set(change))
}

// SetReadBuffer fixes the receive buffer, which otherwise grows with the path. As on Linux, the
// size is doubled.
func (c *TCPConn) SetReadBuffer(bytes int) error {
	return c.setBuffer((*tcp.Machine).SetReceiveBuffer, bytes)
}

// SetWriteBuffer is SetReadBuffer for the send buffer.
func (c *TCPConn) SetWriteBuffer(bytes int) error {
	return c.setBuffer((*tcp.Machine).SetSendBuffer, bytes)
}

func (c *TCPConn) setBuffer(resize func(*tcp.Machine, int), bytes int) error {
	if !c.ok() {
		return syscall.EINVAL
	}
	return c.setError(c.set(func() error { resize(&c.m, doubled(bytes)); return nil }))
}

// doubled also takes a negative size for the largest, as Linux does.
func doubled(bytes int) int {
	if bytes < 0 || bytes > math.MaxInt32/2 {
		return math.MaxInt32
	}
	return 2 * bytes
}

// SetLinger is [net.TCPConn.SetLinger]. With zero, Close resets the connection. With more, Close
// waits that many seconds for the peer to acknowledge everything.
func (c *TCPConn) SetLinger(sec int) error {
	return c.setOption(func() error { c.linger = int32(max(min(sec, math.MaxInt32), -1)); return nil })
}

// SetNoDelay is [net.TCPConn.SetNoDelay]: false turns the Nagle algorithm on.
func (c *TCPConn) SetNoDelay(noDelay bool) error {
	return c.setOption(func() error { c.m.SetNagle(!noDelay); return nil })
}

// MultipathTCP is [net.TCPConn.MultipathTCP]. A stack has no MPTCP, so it reports false.
func (c *TCPConn) MultipathTCP() (bool, error) {
	if !c.ok() {
		return false, syscall.EINVAL
	}
	return false, nil
}

// SetUserTimeout changes tcp.Config.UserTimeout for this connection. Zero is the default.
func (c *TCPConn) SetUserTimeout(d time.Duration) error {
	return c.setOption(func() error {
		if d < 0 {
			return syscall.EINVAL
		}
		c.m.SetUserTimeout(d)
		return nil
	})
}

// SetKeepAlive is [net.TCPConn.SetKeepAlive].
func (c *TCPConn) SetKeepAlive(keepalive bool) error {
	return c.SetKeepAliveConfig(net.KeepAliveConfig{Enable: keepalive, Idle: -1, Interval: -1, Count: -1})
}

// SetKeepAlivePeriod is [net.TCPConn.SetKeepAlivePeriod].
func (c *TCPConn) SetKeepAlivePeriod(d time.Duration) error {
	if d < 0 && c.ok() {
		return nil // no change, even to a closed connection
	}
	return c.setOption(func() error {
		on, _, _, _ := c.m.KeepAlive()
		return c.setKeepAlive(net.KeepAliveConfig{Enable: on, Idle: d, Interval: -1, Count: -1})
	})
}

// SetKeepAliveConfig is [net.TCPConn.SetKeepAliveConfig].
func (c *TCPConn) SetKeepAliveConfig(config net.KeepAliveConfig) error {
	return c.setOption(func() error { return c.setKeepAlive(config) })
}

func (c *TCPConn) setKeepAlive(config net.KeepAliveConfig) (err error) {
	_, idle, interval, count := c.m.KeepAlive()
	apply := func(field *int, value int64, fallback, limit int) {
		switch {
		case err != nil || value < 0:
		case value == 0:
			*field = fallback
		case value > int64(limit):
			err = syscall.EINVAL
		default:
			*field = int(value)
		}
	}
	apply(&idle, wholeSeconds(config.Idle), defaultKeepAlive, maxKeepAlive)
	apply(&interval, wholeSeconds(config.Interval), defaultKeepAlive, maxKeepAlive)
	apply(&count, int64(config.Count), defaultKeepAliveCount, maxKeepAliveCount)
	c.m.SetKeepAlive(c.s.clock.Now(), config.Enable, idle, interval, count)
	return err
}

// wholeSeconds rounds up, and keeps the sign.
func wholeSeconds(d time.Duration) int64 {
	if d <= 0 {
		return int64(d)
	}
	return int64((d-1)/time.Second) + 1
}

// startKeepAlive applies the two fields that a Dialer and a ListenConfig have for it.
func (c *TCPConn) startKeepAlive(period time.Duration, config net.KeepAliveConfig) {
	if !config.Enable && period >= 0 {
		config = net.KeepAliveConfig{Enable: true, Idle: period}
	}
	if config.Enable {
		_ = c.setKeepAlive(config) // package net ignores a bad one too
		c.alarms().Arm(&c.alarm, c.m.Deadline())
	}
}
