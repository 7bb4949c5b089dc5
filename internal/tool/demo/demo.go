// Package demo moves files between utcp and a peer over a bad path, and reports how it recovered.
package demo

import (
	"context"
	"crypto/rand"
	"crypto/sha256"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/netip"
	"strconv"
	"time"

	"github.com/utcp-stack/utcp/internal/tool/units"
	"github.com/utcp-stack/utcp/stack"
	"github.com/utcp-stack/utcp/tcp"
	"github.com/utcp-stack/utcp/tun/netem"
)

// The path, in each direction.
const (
	Rate  units.Rate  = 100e6
	Delay             = 5 * time.Millisecond
	Loss  units.Share = 0.01
)

const (
	fileSize = 2 << 20
	// fetchTimeout is many times what a file takes.
	fetchTimeout = time.Minute
)

// ErrMismatch means that a file changed on its way.
var ErrMismatch = errors.New("the hashes differ")

// A Transfer is a file that arrived whole.
type Transfer struct {
	From, To string
	Size     units.Size
	Rate     units.Rate
	SHA256   [sha256.Size]byte
	Lost     int64 // packets that the path dropped, in both directions
}

// An Observer is told of each step when it has succeeded.
type Observer struct {
	Transfer func(Transfer)
	// Fault is given a description of the fault.
	Fault func(string)
}

// Run sends a file each way with random loss, and then small ones from the stack, each into one
// scripted fault. It returns what the stack's recovery mechanisms did.
func (n *Network) Run(ctx context.Context, tell Observer) ([]Mechanism, error) {
	lossy := netem.Path{Rate: int64(Rate), Delay: Delay, Loss: float64(Loss)}
	if err := n.link.Set(lossy, lossy); err != nil {
		return nil, err
	}
	for _, move := range []func() (Transfer, error){
		func() (Transfer, error) { return n.download(ctx, fileSize) },
		func() (Transfer, error) { return n.serve(ctx, tcp.Config{}, fileSize) },
	} {
		transfer, err := move()
		if err != nil {
			return nil, err
		}
		tell.Transfer(transfer)
	}
	random := n.stack.Stats().TCP.Recovery
	for _, f := range faults() {
		if err := n.inflict(ctx, f); err != nil {
			return nil, fmt.Errorf("when %s: %w", f.description, err)
		}
		tell.Fault(f.description)
	}
	return mechanisms(random, n.stack.Stats().TCP.Recovery), nil
}

// download has the stack fetch a file from the peer.
func (n *Network) download(ctx context.Context, size int) (Transfer, error) {
	l, err := n.Peer.Listen("tcp", netip.AddrPortFrom(peerAddr.Addr(), 0).String())
	if err != nil {
		return Transfer{}, err
	}
	return n.move(ctx, Transfer{From: n.PeerName, To: "utcp", Size: units.Size(size)}, l, n.stack)
}

// serve has the peer fetch a file from the stack.
func (n *Network) serve(ctx context.Context, cfg tcp.Config, size int) (Transfer, error) {
	l, err := (&stack.ListenConfig{Stack: n.stack, TCP: &cfg}).Listen(ctx, "tcp", netip.AddrPortFrom(stackAddr, 0).String())
	if err != nil {
		return Transfer{}, err
	}
	return n.move(ctx, Transfer{From: "utcp", To: n.PeerName, Size: units.Size(size)}, l, n.Peer)
}

// move serves random bytes on l, has the client fetch them, and fills in the rest of t.
func (n *Network) move(ctx context.Context, t Transfer, l net.Listener, client Host) (Transfer, error) {
	file := make([]byte, t.Size)
	rand.Read(file)
	t.SHA256 = sha256.Sum256(file)
	server := &http.Server{Handler: http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
		w.Header().Set("Content-Length", strconv.Itoa(len(file)))
		_, _ = w.Write(file) // the client reports a failure
	})}
	defer server.Close()
	go func() { _ = server.Serve(l) }() // likewise

	start, dropped := time.Now(), n.dropped()
	got, err := hashOf(ctx, client, "http://"+l.Addr().String())
	if err == nil && got != t.SHA256 {
		err = fmt.Errorf("%w: sent SHA-256 %x, received %x", ErrMismatch, t.SHA256, got)
	}
	if err != nil {
		return Transfer{}, fmt.Errorf("the file from %s to %s: %w", t.From, t.To, err)
	}
	t.Rate, t.Lost = units.Rate(8*float64(t.Size)/time.Since(start).Seconds()), n.dropped()-dropped
	return t, nil
}

func hashOf(ctx context.Context, client Host, url string) (sum [sha256.Size]byte, err error) {
	transport := &http.Transport{DialContext: client.DialContext}
	defer transport.CloseIdleConnections()
	req, err := http.NewRequestWithContext(ctx, http.MethodGet, url, nil)
	if err != nil {
		return sum, err
	}
	resp, err := (&http.Client{Transport: transport, Timeout: fetchTimeout}).Do(req)
	if err != nil {
		return sum, err
	}
	defer resp.Body.Close()
	hash := sha256.New()
	_, err = io.Copy(hash, resp.Body)
	return [sha256.Size]byte(hash.Sum(nil)), err
}

func (n *Network) dropped() int64 {
	out, in := n.link.Stats()
	return out.Lost + out.QueueDrops + in.Lost + in.QueueDrops
}
