//go:build linux

package main

import (
	"context"
	"encoding/binary"
	"net"
	"os"
	"sync"
	"time"

	"golang.zx2c4.com/wireguard/conn"
	wgtun "golang.zx2c4.com/wireguard/tun"

	"github.com/utcp-stack/utcp/internal/tool/bench"
)

const (
	// A packet has as much overhead as one of TCP with timestamps. After its IP header come the
	// offset of its last byte and the highest offset that its sender has received.
	sentAt, heardAt = 20, 28
	overhead        = 52
	payload         = tunnelMTU - overhead

	// Without a window the sender would spend its CPU on packets that the UDP socket drops.
	window      = 2 << 20
	creditEvery = window / 8
	// stall is how long a full window waits for credit that may have been lost.
	stall = 50 * time.Millisecond
)

// A feed is the least that can stand where a TCP stack does: it hands WireGuard packets that are
// only headers and a length, and counts those that arrive. It copies, sums and resends nothing.
type feed struct {
	mu                 sync.Mutex
	sendable, readable sync.Cond
	drained            sync.Cond

	unsent, sent, credited int64 // going out
	unread, heard, told    int64 // coming in
}

func openCipher(job bench.Job) (bench.Host, error) {
	f := new(feed)
	f.sendable.L, f.readable.L, f.drained.L = &f.mu, &f.mu, &f.mu
	accepts := make(chan net.Conn, 1)
	accepts <- feedConn{feed: f}
	go f.forgiveLosses()
	return bench.Host{
		Dial: func(context.Context, string, string) (net.Conn, error) { return feedConn{feed: f}, nil },
		Listen: func(context.Context, string, string) (net.Listener, error) {
			return feedListener{accepts: accepts}, nil
		},
	}, startTunnel(feedDevice{f}, job)
}

func (f *feed) forgiveLosses() {
	last := int64(-1)
	for range time.Tick(stall) {
		f.mu.Lock()
		if f.credited == last && f.sent-f.credited >= window {
			f.credited += creditEvery
			f.sendable.Signal()
		}
		last = f.credited
		f.mu.Unlock()
	}
}

func (f *feed) hasPacket() bool {
	return f.unsent > 0 && f.sent-f.credited < window || f.heard-f.told >= creditEvery
}

// A feedDevice is the feed as WireGuard sees it.
type feedDevice struct{ *feed }

func (f feedDevice) Read(bufs [][]byte, sizes []int, offset int) (n int, err error) {
	f.mu.Lock()
	defer f.mu.Unlock()
	for !f.hasPacket() {
		f.sendable.Wait()
	}
	for ; n < len(bufs) && f.hasPacket(); n++ {
		size := min(f.unsent, payload)
		f.unsent, f.sent, f.told = f.unsent-size, f.sent+size, f.heard
		sizes[n] = overhead + int(size)
		packet := bufs[n][offset:]
		packet[0] = 0x45 // WireGuard reads the version and the length, and allows any address
		binary.BigEndian.PutUint16(packet[2:], uint16(sizes[n]))
		binary.BigEndian.PutUint64(packet[sentAt:], uint64(f.sent))
		binary.BigEndian.PutUint64(packet[heardAt:], uint64(f.heard))
	}
	f.drained.Signal()
	return n, nil
}

func (f feedDevice) Write(bufs [][]byte, offset int) (int, error) {
	f.mu.Lock()
	defer f.mu.Unlock()
	for _, buf := range bufs {
		packet := buf[offset:]
		f.unread += int64(len(packet) - overhead)
		f.heard = max(f.heard, int64(binary.BigEndian.Uint64(packet[sentAt:])))
		f.credited = max(f.credited, int64(binary.BigEndian.Uint64(packet[heardAt:])))
	}
	f.readable.Signal()
	if f.hasPacket() {
		f.sendable.Signal()
	}
	return len(bufs), nil
}

func (feedDevice) File() *os.File             { return nil }
func (feedDevice) MTU() (int, error)          { return tunnelMTU, nil }
func (feedDevice) Name() (string, error)      { return "feed", nil }
func (feedDevice) Events() <-chan wgtun.Event { return nil }
func (feedDevice) BatchSize() int             { return conn.IdealBatchSize }
func (feedDevice) Close() error               { return nil }

// A feedConn is the feed as a workload sees it: only the number of bytes gets across. It has just
// the methods that the workloads call.
type feedConn struct {
	net.Conn
	*feed
}

func (f feedConn) Write(p []byte) (int, error) {
	f.mu.Lock()
	defer f.mu.Unlock()
	for f.unsent >= window {
		f.drained.Wait()
	}
	f.unsent += int64(len(p))
	f.sendable.Signal()
	return len(p), nil
}

func (f feedConn) Read(p []byte) (int, error) {
	f.mu.Lock()
	defer f.mu.Unlock()
	for f.unread == 0 {
		f.readable.Wait()
	}
	n := min(f.unread, int64(len(p)))
	f.unread -= n
	return int(n), nil
}

func (feedConn) Close() error { return nil }

type feedListener struct {
	net.Listener
	accepts chan net.Conn
}

func (l feedListener) Accept() (net.Conn, error) { return <-l.accepts, nil }
