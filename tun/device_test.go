package tun

import (
	"errors"
	"net/netip"
	"strings"
	"testing"
)

func must(t *testing.T, errs ...error) {
	t.Helper()
	if err := errors.Join(errs...); err != nil {
		t.Fatal(err)
	}
}

// send writes each text as a packet, behind some room.
func send(dev Device, texts ...string) (int, error) {
	var bufs [][]byte
	for _, text := range texts {
		bufs = append(bufs, []byte("room"+text))
	}
	return dev.Write(bufs, 4)
}

// expect reads these packets.
func expect(t *testing.T, dev Device, texts ...string) {
	t.Helper()
	for len(texts) > 0 {
		bufs, sizes := pipeBuffers(min(len(texts), 3), 2+2000)
		n, err := dev.Read(bufs, sizes, 2)
		must(t, err)
		for i := range n {
			if got := string(bufs[i][2:][:sizes[i]]); got != texts[i] {
				t.Fatalf("got %q, want %q", got, texts[i])
			}
		}
		texts = texts[n:]
	}
}

func expectError(t *testing.T, dev Device, want error) {
	t.Helper()
	bufs, sizes := pipeBuffers(2, 2000)
	wantPipeResult(t, 0, want)(dev.Read(bufs, sizes, 0))
}

func prefixes(texts ...string) (list []netip.Prefix) {
	for _, text := range texts {
		list = append(list, netip.MustParsePrefix(text))
	}
	return list
}

func TestBadConfig(t *testing.T) {
	for want, cfg := range map[string]Config{
		"MTU is 67":           {MTU: 67},
		"MTU is 65536":        {MTU: 65536},
		"Queues is -1":        {Queues: -1},
		"Queues is 257":       {Queues: 257},
		"need offloads":       {Queues: 2, NoOffload: true},
		"NUL":                 {Name: "a\x00b"},
		"HostAddrs[0]":        {HostAddrs: make([]netip.Prefix, 1)},
		"HostAddrs[1] is 0.0": {HostAddrs: prefixes("10.0.0.1/24", "0.0.0.0/0")},
		"is ::ffff:10.0.0.1":  {HostAddrs: prefixes("::ffff:10.0.0.1/120")},
		"is ff02::1":          {HostAddrs: prefixes("ff02::1/64")},
		"needs at least 1280": {MTU: 1279, HostAddrs: prefixes("fd00::1/64")},
	} {
		// Not through Open, which would make a device on this machine if the check were broken.
		if err := cfg.validate(); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%+v: got %v, want %q", cfg, err, want)
		}
	}
}
