package netcat

import (
	"bytes"
	"io"
	"math/rand/v2"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/utcp-stack/utcp/stack"
	"github.com/utcp-stack/utcp/stack/stacktest"
	"github.com/utcp-stack/utcp/tun/netem"
)

// upload streams data to a peer that has already half-closed, so that only Shutdown keeps it going.
func upload(t *testing.T, path netem.Path, data []byte) (pair *stacktest.Pair, peer *stack.TCPConn, done <-chan error) {
	pair = stacktest.New(t, stacktest.Config{Path: path})
	l, err := pair.Server.Listen("tcp", ":9000")
	if err != nil {
		t.Fatal(err)
	}
	c, err := pair.Client.Dial("tcp", "192.0.2.2:9000")
	if err != nil {
		t.Fatal(err)
	}
	accepted, err := Accept(t.Context(), l)
	if err != nil {
		t.Fatal(err)
	}
	peer = accepted.(*stack.TCPConn)
	if err := peer.CloseWrite(); err != nil {
		t.Fatal(err)
	}
	time.Sleep(time.Minute)
	return pair, peer, start(func() error {
		return Stream(t.Context(), pair.Client, c.(*stack.TCPConn), Stdio{In: bytes.NewReader(data), Out: io.Discard})
	})
}

func TestLastBytesCrossALossyPath(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		data := make([]byte, 300_000)
		_, _ = rand.NewChaCha8([32]byte{}).Read(data)
		pair, peer, done := upload(t, netem.Path{Delay: 50 * time.Millisecond, Loss: 0.05}, data)
		got, err := io.ReadAll(peer)
		if streamErr := <-done; streamErr != nil || err != nil || !bytes.Equal(got, data) {
			t.Errorf("Stream: %v; the peer read %d of %d bytes: %v", streamErr, len(got), len(data), err)
		}
		if pair.Client.Stats().TCP.Recovery.Retransmits.Total() == 0 {
			t.Error("nothing was lost")
		}
	})
}

func TestUndeliveredBytesAreAnError(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		_, peer, done := upload(t, netem.Path{Delay: 50 * time.Millisecond}, []byte("last words"))
		synctest.Wait() // they are written and on their way
		_ = peer.SetLinger(0)
		peer.Close()
		if err := <-done; err == nil || !strings.Contains(err.Error(), "last 10 bytes") {
			t.Errorf("got %v", err)
		}
	})
}
