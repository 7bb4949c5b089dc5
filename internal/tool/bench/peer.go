package bench

import (
	"errors"
	"fmt"

	"github.com/utcp-stack/utcp/internal/sandbox"
	"github.com/utcp-stack/utcp/internal/tool/units"
)

// A Peer is how the kernel at the far end differs from its defaults.
type Peer struct {
	NoSACK          bool `json:"no_sack,omitempty"`
	NoTimestamps    bool `json:"no_timestamps,omitempty"`
	NoWindowScaling bool `json:"no_window_scaling,omitempty"`
	// Buffer limits each of a socket's two buffers, as Linux counts them: with its own overhead.
	Buffer units.Size `json:"buffer_bytes,omitempty"`
}

// Linux's least socket buffer, and those that a connection starts with.
const (
	minPeerBuffer      = 4 << 10
	firstReceiveBuffer = 128 << 10
	firstSendBuffer    = 16 << 10
)

func (p Peer) validate() error {
	if p.Buffer != 0 && (p.Buffer < minPeerBuffer || p.Buffer > 1<<30) {
		return fmt.Errorf("the peer's buffer is %v: use 4KiB to 1GiB", p.Buffer)
	}
	return nil
}

// configure must come before the peer listens.
func (p Peer) configure(ns *sandbox.Namespace) (err error) {
	set := func(wanted bool, name, value string) {
		if wanted {
			err = errors.Join(err, ns.Sysctl("net.ipv4."+name, value))
		}
	}
	limits := func(first units.Size) string {
		return fmt.Sprintf("%d %d %d", minPeerBuffer, min(first, p.Buffer), p.Buffer)
	}
	set(p.NoSACK, "tcp_sack", "0")
	set(p.NoTimestamps, "tcp_timestamps", "0")
	set(p.NoWindowScaling, "tcp_window_scaling", "0")
	set(p.Buffer > 0, "tcp_rmem", limits(firstReceiveBuffer))
	set(p.Buffer > 0, "tcp_wmem", limits(firstSendBuffer))
	return err
}

func (p Peer) settings() settings {
	return settings{
		{given: p.NoSACK, text: "peer without SACK"},
		{given: p.NoTimestamps, text: "peer without timestamps"},
		{given: p.NoWindowScaling, text: "peer without window scaling"},
		{given: p.Buffer > 0, text: "peer's buffers " + p.Buffer.String()},
	}
}
