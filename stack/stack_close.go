package stack

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net"
	"os"
	"slices"
	"syscall"

	"go.uber.org/zap"
)

// Close stops the stack at once and closes its device. Open connections are reset, and blocked calls
// return [net.ErrClosed]. Data that was written and not yet delivered is lost: to finish a
// program, use Shutdown.
func (s *Stack) Close() error {
	s.stop(net.ErrClosed)
	s.running.Wait()
	return s.closeErr
}

// Shutdown does what a kernel does for a process that exits. It closes every listener and
// connection, waits until the peers have acknowledged all that was written, and closes the stack.
// If ctx ends first, it closes the stack anyway and returns the context's error. If a connection
// fails meanwhile with data unacknowledged, the error is a [*net.OpError] for the first that does.
func (s *Stack) Shutdown(ctx context.Context) error {
	s.closing.Store(true)
	s.closeBound()
	conns := s.conns.all()
	for _, c := range conns {
		c.mu.Lock()
		c.closeLocked()
		c.mu.Unlock()
	}
	var err error
	for _, c := range conns {
		if late := c.awaitFlush(ctx); late != nil {
			err = late
			break
		}
		if err == nil {
			err = c.undelivered()
		}
	}
	closeErr := s.Close()
	return cmp.Or(err, s.lost, closeErr)
}

func (c *TCPConn) awaitFlush(ctx context.Context) error {
	c.mu.Lock()
	defer c.mu.Unlock()
	for !c.m.Flushed() {
		if err := ctx.Err(); err != nil {
			return err
		}
		c.block(ctx, &c.writers)
	}
	return nil
}

// undelivered returns an error if c has ended before all that was written to it was acknowledged.
func (c *TCPConn) undelivered() error {
	c.mu.Lock()
	defer c.mu.Unlock()
	info := c.m.Info()
	lost := info.Unacked + info.Unsent
	if lost == 0 || c.linger == 0 { // with no linger, the program asked for that
		return nil
	}
	// With no error of its own it was reset from this end, for being closed with data unread.
	cause := cmp.Or(c.m.TakeError(), error(syscall.ECONNABORTED))
	return c.opError("close", "close", fmt.Errorf("%d bytes were not acknowledged: %w", lost, cause))
}

// deviceFailed ends the stack, since nothing can come or go any more.
func (s *Stack) deviceFailed(err error) {
	if s.life.Err() == nil {
		s.log.Error("the device has failed or been removed", zap.Error(err))
		go s.stop(os.NewSyscallError("tun", syscall.ENETDOWN)) // the caller may hold what stop needs
	}
}

func (s *Stack) deviceGone() bool { return errors.Is(context.Cause(s.life), syscall.ENETDOWN) }

// stop returns once the stack has stopped, whoever began that. It is no sync.Once, since waiting
// for one would stop the clock under testing/synctest.
func (s *Stack) stop(cause error) {
	if s.stopping.Swap(true) {
		<-s.stopped
		return
	}
	defer close(s.stopped)
	s.closing.Store(true)
	s.endLife(cause)
	s.closeBound()
	s.tcpRequests.refuseAll()
	for _, c := range s.conns.all() {
		if c.abandon(); s.lost == nil {
			s.lost = c.undelivered()
		}
	}
	s.conns.stopTimers()
	s.host.Close()
	s.loopback.Close()
	s.closeErr = s.device.Close()
}

// closeBound closes the listeners and the sockets for datagrams.
func (s *Stack) closeBound() {
	for _, c := range slices.Concat(s.tcpPorts.owners(), s.udpPorts.owners(), s.pingPorts.owners(), s.flows.owners()) {
		_ = c.Close() // it may be closed already
	}
}

// closedError is what a stack that is closing says to a new dial or listener.
func (s *Stack) closedError() error {
	if cause := context.Cause(s.life); cause != nil {
		return cause
	}
	return net.ErrClosed
}
