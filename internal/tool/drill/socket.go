package drill

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"slices"
	"syscall"
	"time"

	"github.com/utcp-stack/utcp/stack"
	"github.com/utcp-stack/utcp/tcp"
)

// A socket is a descriptor of the script's, over the stack's API.
type socket struct {
	config      tcp.Config
	options     []func(*stack.TCPConn) error // set before there was a connection
	keepAlive   net.KeepAliveConfig
	nonblocking bool
	port        uint16

	listener *stack.TCPListener
	backlog  int
	conn     *stack.TCPConn
	hangUp   context.CancelFunc // while it connects
	pending  error              // SO_ERROR

	read, written uint32
}

func (r *run) install(fd int64, s *socket) (int64, error) {
	if r.opened++; r.opened > maxSockets {
		return 0, fmt.Errorf("over the limit of %d sockets", maxSockets)
	}
	if fd < 0 || r.sockets[fd] != nil {
		return 0, fmt.Errorf("it made a socket, which cannot have descriptor %d", fd)
	}
	r.sockets[fd] = s
	return fd, nil
}

func (r *run) socket(_ *socket, c *call) (int64, error) {
	family := int64(afInet)
	if r.local.Is6() {
		family = afInet6
	}
	if c.form[0] == 'n' && c.args[0] != family || c.args[1]&^oNonblock != sockStream || c.args[2] != solTCP && c.args[2] != 0 {
		return 0, errors.New("only TCP, over the run's version of IP, is supported")
	}
	s := &socket{config: r.settings.tcp, nonblocking: c.args[1]&oNonblock != 0}
	s.config.OnEvent = func(e tcp.Event) {
		if e.Remote == r.flow.remote {
			r.flow.lastEvent = e
		}
	}
	// A socket starts with the Nagle algorithm, which package net turns off.
	s.options = append(s.options, func(c *stack.TCPConn) error { return c.SetNoDelay(false) })
	return r.install(c.result, s)
}

func (r *run) bind(s *socket, _ *call) (int64, error) {
	if s.port != 0 || s.conn != nil {
		return 0, syscall.EINVAL
	}
	s.port = listenPort
	return 0, nil
}

func (r *run) listen(s *socket, c *call) (int64, error) {
	if s.port == 0 || s.listener != nil || s.conn != nil || s.hangUp != nil {
		return 0, errors.New("it needs a socket that is bound and not in use")
	}
	s.backlog = int(max(c.args[1], 0)) + 1 // Linux holds one more than it is asked to
	return 0, r.startListener(s)
}

func (r *run) startListener(s *socket) error {
	lc := stack.ListenConfig{Stack: r.stack, KeepAlive: -1, TCP: new(s.config), Backlog: s.backlog}
	l, err := lc.Listen(context.Background(), "tcp", netip.AddrPortFrom(r.local, s.port).String())
	if err != nil {
		return err
	}
	s.listener = l.(*stack.TCPListener)
	r.newFlow(s.port)
	return nil
}

// giveUp ends the caller's next wait as soon as it begins, unless the returned function is called first.
func (r *run) giveUp(setDeadline func(time.Time) error) (undo func()) {
	// A deadline that had already passed would fail even a call that could go ahead.
	timer := r.world.AfterFunc(0, func() { _ = setDeadline(r.world.Now().Add(-time.Second)) })
	return func() {
		timer.Stop()
		_ = setDeadline(time.Time{}) // it fails only once closed, which the call itself reports
	}
}

func (r *run) accept(s *socket, c *call) (int64, error) {
	if s.listener == nil {
		return 0, syscall.EINVAL
	}
	if s.nonblocking {
		defer r.giveUp(s.listener.SetDeadline)()
	}
	conn, err := s.listener.AcceptTCP()
	if err != nil {
		return 0, err
	}
	child := &socket{config: s.config, options: slices.Clone(s.options), keepAlive: s.keepAlive}
	if err := child.attach(conn); err != nil {
		return 0, err
	}
	r.flow.socket = child
	return r.install(c.result, child)
}

func (s *socket) attach(conn *stack.TCPConn) (err error) {
	s.conn = conn
	for _, set := range s.options {
		err = cmp.Or(err, set(conn))
	}
	return err
}

func (r *run) connect(s *socket, _ *call) (int64, error) {
	switch {
	case s.conn != nil || s.listener != nil:
		return 0, syscall.EISCONN
	case s.hangUp != nil:
		return 0, syscall.EALREADY
	}
	r.newFlow(s.port)
	r.flow.socket = s
	ctx, cancel := context.WithCancel(context.Background())
	s.hangUp = cancel
	from, to := net.TCPAddrFromAddrPort(r.flow.local), r.flow.remote.String()
	dial := func() {
		defer cancel()
		d := stack.Dialer{Stack: r.stack, LocalAddr: from, KeepAlive: -1, TCP: new(s.config)}
		conn, err := d.DialContext(ctx, "tcp", to)
		if err == nil {
			err = s.attach(conn.(*stack.TCPConn))
		}
		s.hangUp, s.pending = nil, err
	}
	if s.nonblocking {
		r.world.Go(dial)
		return 0, syscall.EINPROGRESS
	}
	dial()
	return 0, s.takeError()
}

func (s *socket) takeError() (err error) {
	err, s.pending = s.pending, nil
	return err
}

// transfer checks a read or write, and reports whether it may wait. Its error is unconnected if
// the socket has no connection and none is coming.
func (s *socket) transfer(c *call, unconnected error) (wait bool, err error) {
	var how int64
	if len(c.args) > 3 {
		how = c.args[3]
	}
	wait = !s.nonblocking && how&msgDontWait == 0
	switch {
	case how&^msgDontWait != 0:
		err = errors.New("the only flag supported is MSG_DONTWAIT")
	case c.args[2] < 0 || c.args[2] > maxCallSize:
		err = fmt.Errorf("the size must be from 0 to the limit of %d MiB", maxCallSize>>20)
	case s.hangUp != nil && wait:
		err = errors.New("waiting for a connection in any call but connect is not supported")
	case s.hangUp != nil:
		err = syscall.EAGAIN
	case s.conn == nil:
		err = cmp.Or(s.takeError(), unconnected)
	}
	return wait, err
}

func (r *run) read(s *socket, c *call) (int64, error) {
	wait, err := s.transfer(c, syscall.ENOTCONN)
	if err != nil {
		return 0, err
	}
	if !wait {
		defer r.giveUp(s.conn.SetReadDeadline)()
	}
	// No more can come to a waiting call than one packet and what it lets out of reassembly.
	data := make([]byte, min(int(c.args[2]), s.conn.Info().ReceiveBuffer+maxPayload))
	n, err := s.conn.Read(data)
	if !bytes.Equal(data[:n], stream(s.read+1, n)) {
		return 0, errors.New("the data is not what the packets carried")
	}
	s.read += uint32(n)
	return int64(n), err
}

func (r *run) write(s *socket, c *call) (int64, error) {
	wait, err := s.transfer(c, syscall.EPIPE)
	if err != nil {
		return 0, err
	}
	if r.written += int(c.args[2]); r.written > maxWritten {
		return 0, fmt.Errorf("over the limit of %d MiB in all", maxWritten>>20)
	}
	if !wait {
		defer r.giveUp(s.conn.SetWriteDeadline)()
	}
	n, err := s.conn.Write(stream(s.written+1, int(c.args[2])))
	s.written += uint32(n)
	return int64(n), err
}

func (r *run) shutdown(s *socket, c *call) (int64, error) {
	if s.conn == nil {
		return 0, errors.New("only a connected socket is supported")
	}
	switch c.args[1] {
	case shutRD:
		return 0, s.conn.CloseRead()
	case shutWR:
		return 0, s.conn.CloseWrite()
	case shutRDWR:
		return 0, cmp.Or(s.conn.CloseRead(), s.conn.CloseWrite())
	}
	return 0, syscall.EINVAL
}

func (r *run) close(s *socket, c *call) (int64, error) {
	delete(r.sockets, c.args[0])
	switch {
	case s.hangUp != nil:
		s.hangUp()
	case s.conn != nil:
		return 0, s.conn.Close()
	case s.listener != nil:
		return 0, s.listener.Close()
	}
	return 0, nil
}

func (r *run) fcntl(s *socket, c *call) (int64, error) {
	switch {
	case c.args[1] == fGetFL && s.nonblocking:
		return oRDWR | oNonblock, nil
	case c.args[1] == fGetFL:
		return oRDWR, nil
	case c.args[1] == fSetFL && len(c.args) == 3 && c.args[2]&^(oRDWR|oNonblock) == 0:
		s.nonblocking = c.args[2]&oNonblock != 0
		return 0, nil
	}
	return 0, errors.New("only F_GETFL, and F_SETFL with O_RDWR and O_NONBLOCK, are supported")
}
