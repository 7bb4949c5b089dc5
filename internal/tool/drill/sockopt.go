package drill

import (
	"cmp"
	"errors"
	"fmt"
	"net"
	"syscall"
	"time"

	"github.com/utcp-stack/utcp/stack"
	"github.com/utcp-stack/utcp/tcp"
)

const (
	soReuseAddr, soError, soSndBuf, soRcvBuf, soKeepAlive, soLinger = 2, 4, 7, 8, 9, 13

	tcpNoDelay, tcpMaxSeg, tcpKeepIdle, tcpKeepIntvl, tcpKeepCnt, tcpUserTimeout = 1, 2, 4, 5, 6, 18
)

type optionName struct{ level, name int64 }

// A socketOption acts on the handshake, on the connection, or on both.
type socketOption struct {
	before func(cfg *tcp.Config, v int)
	after  func(c *stack.TCPConn, v int) error
}

func milliseconds(n int) time.Duration { return time.Duration(n) * time.Millisecond }

var socketOptions = map[optionName]socketOption{
	{solSocket, soReuseAddr}: {after: func(*stack.TCPConn, int) error { return nil }}, // a listener always has it
	{solSocket, soSndBuf}:    {after: (*stack.TCPConn).SetWriteBuffer},
	{solSocket, soLinger}:    {after: (*stack.TCPConn).SetLinger},
	{solSocket, soRcvBuf}: {
		before: func(cfg *tcp.Config, v int) { cfg.MaxReceiveBuffer = 2 * min(v, 1<<29) },
		after:  (*stack.TCPConn).SetReadBuffer,
	},
	{solTCP, tcpNoDelay}: {after: func(c *stack.TCPConn, v int) error { return c.SetNoDelay(v != 0) }},
	{solTCP, tcpMaxSeg}:  {before: func(cfg *tcp.Config, v int) { cfg.MSS = v }},
	{solTCP, tcpUserTimeout}: {
		before: func(cfg *tcp.Config, v int) { cfg.UserTimeout = milliseconds(v) },
		after:  func(c *stack.TCPConn, v int) error { return c.SetUserTimeout(milliseconds(v)) },
	},
}

// keepAliveOption changes the one setting that name stands for, and returns them all as an option.
func (s *socket) keepAliveOption(name optionName, v int) (socketOption, bool) {
	k := &s.keepAlive
	switch name {
	case optionName{solSocket, soKeepAlive}:
		k.Enable = v != 0
	case optionName{solTCP, tcpKeepIdle}:
		k.Idle = time.Duration(v) * time.Second
	case optionName{solTCP, tcpKeepIntvl}:
		k.Interval = time.Duration(v) * time.Second
	case optionName{solTCP, tcpKeepCnt}:
		k.Count = v
	default:
		return socketOption{}, false
	}
	// Zero would ask for package net's default, and not the system's.
	config := net.KeepAliveConfig{Enable: k.Enable, Idle: cmp.Or(k.Idle, -1), Interval: cmp.Or(k.Interval, -1), Count: cmp.Or(k.Count, -1)}
	return socketOption{after: func(c *stack.TCPConn, _ int) error { return c.SetKeepAliveConfig(config) }}, true
}

func (r *run) setsockopt(s *socket, c *call) (int64, error) {
	name, v := optionName{c.args[1], c.args[2]}, int(c.args[3])
	option, ok := socketOptions[name]
	if !ok {
		option, ok = s.keepAliveOption(name, v)
	}
	linger := name == optionName{solSocket, soLinger}
	switch {
	case !ok:
		return 0, errors.New("this option cannot be set")
	case linger != (c.form[3] == '{') || c.args[4] < 4 || linger && c.args[4] < 8:
		return 0, syscall.EINVAL
	case s.conn != nil && option.after != nil:
		return 0, option.after(s.conn, v)
	case option.before != nil:
		if err := r.reconfigure(s, func(cfg *tcp.Config) { option.before(cfg, v) }); err != nil {
			return 0, err
		}
	}
	if option.after != nil {
		s.options = append(s.options, func(c *stack.TCPConn) error { return option.after(c, v) })
	}
	return 0, nil
}

// reconfigure changes the settings of a handshake to come. A listener's are fixed, so it is replaced.
func (r *run) reconfigure(s *socket, change func(*tcp.Config)) error {
	if s.conn != nil || s.hangUp != nil || s.listener != nil && r.flow.gotSYN {
		return errors.New("this option must be set before the handshake")
	}
	config := s.config
	if change(&config); config.Validate() != nil {
		return syscall.EINVAL
	}
	if s.config = config; s.listener == nil {
		return nil
	}
	return cmp.Or(s.listener.Close(), r.startListener(s))
}

func (r *run) getsockopt(s *socket, c *call) (int64, error) {
	var v int
	switch name := (optionName{c.args[1], c.args[2]}); {
	case c.args[4] != 4:
		return 0, errors.New("the length must be [4]")
	case name == optionName{solSocket, soError} && (s.conn == nil || s.conn.Info().State != tcp.Closed):
		var errno syscall.Errno
		errors.As(s.takeError(), &errno)
		v = int(errno)
	case name == optionName{solTCP, tcpMaxSeg} && s.conn == nil:
		v = cmp.Or(s.config.MSS, 536)
	case name == optionName{solTCP, tcpMaxSeg}:
		v = s.conn.Info().MSS
	case name == optionName{solSocket, soSndBuf} && s.conn != nil:
		v = s.conn.Info().SendBuffer
	case name == optionName{solSocket, soRcvBuf} && s.conn != nil:
		v = s.conn.Info().ReceiveBuffer
	default:
		return 0, errors.New("this option cannot be read, or not in this state")
	}
	return 0, sameValue(v, c.args[3])
}

func (r *run) ioctl(s *socket, c *call) (int64, error) {
	if s.conn == nil {
		return 0, errors.New("only a connected socket is supported")
	}
	switch info := s.conn.Info(); c.args[1] {
	case siocInQ:
		return 0, sameValue(info.Unread, c.args[2])
	case siocOutQ:
		return 0, sameValue(info.Unacked+info.Unsent, c.args[2])
	case siocOutQUnsent:
		return 0, sameValue(info.Unsent, c.args[2])
	}
	return 0, errors.New("only SIOCINQ, SIOCOUTQ and SIOCOUTQNSD are supported")
}

func sameValue(got int, want int64) error {
	if int64(got) != want {
		return fmt.Errorf("the value is %d, not %d", got, want)
	}
	return nil
}
