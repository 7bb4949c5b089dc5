package sim

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"net/netip"
	"os"
	"time"

	"github.com/utcp-stack/utcp/internal/header"
	"github.com/utcp-stack/utcp/internal/tool/tcpspec"
	"github.com/utcp-stack/utcp/internal/tool/virtualtime"
	"github.com/utcp-stack/utcp/stack"
	"github.com/utcp-stack/utcp/tcp"
)

var (
	senderAddr   = netip.MustParseAddr("192.0.2.1")
	receiverAddr = netip.MustParseAddr("192.0.2.2")
)

// A trial is a server that sends, a client with default settings that receives, and a path.
type trial struct {
	settings         *Settings
	arm              string
	world            *virtualtime.World
	sender, receiver *stack.Stack
	path             *path
	capture          *capture
	err              error

	flows  []*flow
	byPort map[uint16]*flow // the client's port
	detail detail           // of the flows that follow

	stats tcp.Stats // the sender's, once the trial has run
}

func newTrial(s *Settings, spec string, d detail) (*trial, error) {
	t := &trial{settings: s, arm: spec, world: virtualtime.New(s.Seed), capture: newCapture(), byPort: map[uint16]*flow{}, detail: d}
	near, far := t.world.NewDevice(s.mtu()), t.world.NewDevice(s.mtu())
	near.Tap(t.atSender)
	far.Tap(t.atReceiver)
	var err error
	if t.path, err = newPath(s, t.world, near, far); err != nil {
		return nil, err
	}
	if t.sender, err = stack.New(near, stack.Config{Addrs: []netip.Addr{senderAddr}, OnPacket: t.capture.add}); err != nil {
		return nil, err
	}
	if t.receiver, err = stack.New(far, stack.Config{Addrs: []netip.Addr{receiverAddr}}); err != nil {
		t.sender.Close()
		return nil, err
	}
	return t, nil
}

// run runs the tasks to their end, and takes the trial down.
func (t *trial) run(ctx context.Context, tasks ...func()) error {
	for _, task := range tasks {
		t.world.Go(task)
	}
	for ctx.Err() == nil && t.err == nil && !t.world.Run(time.Second) {
		continue
	}
	t.stats = t.sender.Stats().TCP
	err := cmp.Or(ctx.Err(), t.err, t.capture.finish())
	t.world.Close()
	if err = cmp.Or(err, t.sender.Close(), t.receiver.Close()); err != nil {
		return fmt.Errorf("arm %s: %w", t.arm, err)
	}
	return nil
}

// listen serves with the settings of an arm.
func (t *trial) listen(spec string, port uint16) (*server, error) {
	config, err := tcpspec.Parse(spec)
	if err != nil {
		return nil, err
	}
	config.InitialWindow = cmp.Or(config.InitialWindow, t.settings.InitialWindow)
	config.MSS = t.settings.MSS
	if !config.NoTimestamps {
		config.MSS += header.TimestampsSize // the setting is the payload, as in the paper
	}
	config.OnEvent = t.onEvent
	address := netip.AddrPortFrom(senderAddr, port).String()
	l, err := (&stack.ListenConfig{Stack: t.sender, TCP: &config}).Listen(context.Background(), "tcp", address)
	if err != nil {
		return nil, err
	}
	return &server{t, l.(*stack.TCPListener), stack.Dialer{Stack: t.receiver, TCP: &tcp.Config{ECN: config.ECN}}}, nil
}

// A server makes connections for one arm.
type server struct {
	*trial
	listener *stack.TCPListener
	dialer   stack.Dialer
}

// open makes a connection whose client reads all that comes. The flow's time starts now.
func (s *server) open() (*flow, error) {
	var client net.Conn
	s.world.Go(func() {
		var err error
		if client, err = s.dialer.Dial("tcp", s.listener.Addr().String()); err != nil {
			return // and Accept times out
		}
		_, _ = io.Copy(io.Discard, client) // the sender tells how the connection ended
		client.Close()
	})
	if err := s.listener.SetDeadline(s.world.Now().Add(time.Hour)); err != nil {
		return nil, err
	}
	conn, err := s.listener.AcceptTCP()
	if errors.Is(err, os.ErrDeadlineExceeded) {
		return s.open() // --ack-loss defeated the handshake, which is no part of what is measured
	} else if err != nil {
		return nil, err
	}
	f := s.byPort[uint16(conn.RemoteAddr().(*net.TCPAddr).Port)]
	f.conn, f.client, f.start = conn, client, s.world.Now()
	f.noteWindow(0, conn.Info().Cwnd, 0)
	s.flows = append(s.flows, f)
	return f, nil
}

// serve returns a task that runs f with a server for that arm.
func (t *trial) serve(spec string, port uint16, f func(*server) error) func() {
	return func() {
		s, err := t.listen(spec, port)
		if err == nil {
			err = f(s)
		}
		t.fail(err)
	}
}

func (t *trial) fail(err error) { t.err = cmp.Or(t.err, err) }

// sleepUntil waits for a time of the flow.
func (t *trial) sleepUntil(f *flow, at time.Duration) {
	if wait := at - f.since(t.world.Now()); wait > 0 {
		t.world.Sleep(wait)
	}
}

// zeros is what every sender writes.
var zeros [64 << 10]byte

// write sends one response. The stack may give the connection up, which is a result and no error.
func (t *trial) write(f *flow, size int64) {
	f.written += size
	f.responses = append(f.responses, response{end: f.written, writtenAt: f.since(t.world.Now())})
	for size > 0 && !f.failed {
		n, err := f.conn.Write(zeros[:min(size, int64(len(zeros)))])
		size, f.failed = size-int64(n), err != nil
	}
}

// drain waits until all is acknowledged. Closing sooner would send a FIN, whose ACK helps to find
// loss at the tail: help that a response on a kept connection does not get.
func (t *trial) drain(f *flow) {
	for f.sndUna < f.written && !f.failed {
		t.world.Sleep(max(t.settings.RTT, ms))
		f.failed = f.conn.Info().State == tcp.Closed
	}
}

// abort ends a flow at both ends at once, so that nothing of it is left to disturb the next.
func (f *flow) abort() error {
	f.over = true
	if !f.failed {
		if err := f.conn.SetLinger(0); err != nil {
			return err
		}
	}
	f.client.Close() // its reader has done so already if the connection broke
	return f.conn.Close()
}

func parse(packet []byte) (seg header.Segment, ok bool) {
	var ip header.IP
	ip.Parse(packet)
	ok = seg.Parse(ip.Payload)
	return seg, ok
}

func (t *trial) atSender(at time.Time, dir virtualtime.Direction, packet []byte) {
	seg, ok := parse(packet)
	if !ok {
		return
	}
	if dir == virtualtime.Received {
		if f := t.byPort[seg.SrcPort]; f.live() && seg.Has(header.ACK) {
			f.onAck(f.since(at), &seg)
		}
		return
	}
	f := t.byPort[seg.DstPort]
	switch {
	case seg.Has(header.SYN) && !f.live():
		t.byPort[seg.DstPort] = &flow{firstSeq: seg.Seq + 1, detail: t.detail, outOfOrder: map[int64]int64{}}
	case f.live() && len(seg.Payload) > 0:
		f.onSend(f.since(at), &seg)
	}
}

func (t *trial) atReceiver(_ time.Time, dir virtualtime.Direction, packet []byte) {
	if dir == virtualtime.Sent {
		return
	}
	if seg, ok := parse(packet); ok && len(seg.Payload) > 0 && t.byPort[seg.DstPort].live() {
		t.byPort[seg.DstPort].onArrival(&seg)
	}
}

func (t *trial) onEvent(e tcp.Event) {
	if f := t.byPort[e.Remote.Port()]; f.live() {
		f.onEvent(f.since(e.Time), e)
	}
}
