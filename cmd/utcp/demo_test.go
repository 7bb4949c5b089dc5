package main

import (
	"context"
	"errors"
	"net"
	"strings"
	"testing"
	"testing/synctest"

	"github.com/utcp-stack/utcp/internal/tool/demo"
)

// demoWithoutTUN runs the command where the kernel cannot be had, with the peer that wrap returns.
func demoWithoutTUN(t *testing.T, wrap func(demo.Host) demo.Host) (code int, stdout, stderr string) {
	saved := demoNetworks
	defer func() { demoNetworks = saved }()
	demoNetworks.kernel = func() (*demo.Network, error) { return nil, errors.New("no TUN here") }
	demoNetworks.memory = func() (*demo.Network, error) {
		n, err := saved.memory()
		if err == nil {
			n.Peer = wrap(n.Peer)
		}
		return n, err
	}
	var out, errs strings.Builder
	synctest.Test(t, func(t *testing.T) { code = run(t.Context(), []string{"demo"}, nil, &out, &errs) })
	return code, out.String(), errs.String()
}

func TestDemoFallsBackToMemory(t *testing.T) {
	code, stdout, stderr := demoWithoutTUN(t, func(h demo.Host) demo.Host { return h })
	if code != 0 || strings.Count(stdout, "matches") != 2 || !strings.Contains(stdout, "F-RTO") ||
		!strings.Contains(stderr, "no TUN here") || !strings.Contains(stderr, "in memory") {
		t.Errorf("exit code %d\n%s\n%s", code, stdout, stderr)
	}
}

// A garblingHost flips one bit in what each connection that it dials reads, well past the header.
type garblingHost struct{ demo.Host }

func (h garblingHost) DialContext(ctx context.Context, network, address string) (net.Conn, error) {
	c, err := h.Host.DialContext(ctx, network, address)
	return &garblingConn{c, 100_000}, err
}

type garblingConn struct {
	net.Conn
	until int
}

func (c *garblingConn) Read(p []byte) (int, error) {
	n, err := c.Conn.Read(p)
	if c.until >= 0 && c.until < n {
		p[c.until] ^= 1
	}
	c.until -= n
	return n, err
}

func TestDemoFailsOnMismatch(t *testing.T) {
	code, stdout, stderr := demoWithoutTUN(t, func(h demo.Host) demo.Host { return garblingHost{h} })
	if code != exitFailure || strings.Count(stdout, "matches") != 1 || !strings.Contains(stderr, "from utcp to peer: the hashes differ") {
		t.Errorf("exit code %d\n%s\n%s", code, stdout, stderr)
	}
}
