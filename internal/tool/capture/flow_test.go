package capture

import (
	"fmt"
	"slices"
	"testing"
	"time"

	"pgregory.net/rapid"
)

func TestSequenceWrap(t *testing.T) {
	wantOneLoss(t, rawPcap(oneLoss(1<<32-150, false)...))
}

func TestStreamOver4GiB(t *testing.T) {
	var segs []seg
	for i := range uint32(10) {
		segs = append(segs, seg{seq: i << 30, size: 10}, seg{back: true, ack: i<<30 + 10})
	}
	arm := mustRead(t, rawPcap(segs...)).Flows[0].Arm()
	if len(arm.Resent) > 0 || arm.Sent[9].Start != 9<<30 || arm.SndUna[9].Bytes != 9<<30+10 {
		t.Errorf("got %+v", arm)
	}
}

func TestArms(t *testing.T) {
	for name, c := range map[string]struct {
		segs []seg
		want string // sent, resent, pipe
	}{
		"no handshake": {
			[]seg{{seq: 5000, size: 100}, {back: true, ack: 4000}, {seq: 4000, size: 100}},
			"[{0s 1000 1100}] [{2ms 0 100}] [{1ms 1100}]"},
		"no ACKs, so no pipe": {[]seg{{size: 100}}, "[{0s 0 100}] [] []"},
		"old and new bytes in one segment": {
			[]seg{{size: 100}, {seq: 50, size: 100}}, "[{0s 0 100} {1ms 100 150}] [{1ms 50 100}] []"},
		"keep-alive": {
			[]seg{{size: 100}, {back: true, ack: 100}, {seq: 99, size: 1}}, "[{0s 0 100}] [] [{1ms 0}]"},
		"data on a SYN, and a wild reset": {
			[]seg{{flags: flagSYN, seq: 9, size: 10}, {back: true, flags: flagRST | flagACK, ack: 1 << 30}}, "[{0s 0 10}] [] []"},
		"D-SACK and a stale ACK": {
			[]seg{{size: 300}, {back: true, ack: 200, sack: []uint32{0, 100}}, {back: true, ack: 100}},
			"[{0s 0 300}] [] [{1ms 100} {2ms 100}]"},
	} {
		arm := mustRead(t, rawPcap(c.segs...)).Flows[0].Arm()
		if got := fmt.Sprint(arm.Sent, arm.Resent, arm.Pipe); got != c.want {
			t.Errorf("%s: got %s, want %s", name, got, c.want)
		}
	}
}

func TestAckWithTheSameTimestamp(t *testing.T) {
	file := pcap{link: linkRaw, gap: time.Nanosecond}.of(frames(nil,
		seg{flags: flagSYN}, seg{back: true, flags: flagSYN | flagACK, ack: 1}, seg{seq: 1, size: 1}, seg{back: true, ack: 2}))
	if f := mustRead(t, file).Flows[0]; f.Segments != 1 || f.Retransmissions != 0 {
		t.Errorf("got %+v", *f)
	}
}

func TestPortReuse(t *testing.T) {
	first := oneLoss(7, false)
	for name, segs := range map[string][]seg{
		"new ISS":             slices.Concat(first, oneLoss(1<<31, false)),
		"same ISS":            slices.Concat(first, first),
		"first without a SYN": slices.Concat(first[2:], first),
		"SYN sent twice":      slices.Concat(first, first[:1], first),
	} {
		flows := mustRead(t, rawPcap(segs...)).Flows
		if len(flows) != 2 || flows[0].Retransmissions != 1 || flows[1].Retransmissions != 1 {
			t.Errorf("%s: got %v", name, flows)
		}
	}
}

func TestBusiestAmongDirections(t *testing.T) {
	c := mustRead(t, rawPcap(seg{size: 10}, seg{back: true, size: 500}, seg{port: 2, size: 20}))
	if got := c.Flows[c.Busiest()].String(); len(c.Flows) != 3 || got != "10.0.0.2:80 → 10.0.0.1:1000" {
		t.Errorf("busiest of %v is %s", c.Flows, got)
	}
}

func TestEachPacketSeenTwice(t *testing.T) {
	for name, c := range map[string]struct {
		link          uint32
		v6            bool
		first, second []byte
	}{
		"v2":           {linkCooked2, false, cooked2(etherIPv4, 1), cooked2(etherIPv4, 2)},
		"v1 routed":    {linkCooked, false, cooked(etherIPv4, 0), cooked(etherIPv4, 4)},
		"v1 bridged":   {linkCooked, false, cooked(etherIPv4, 4), cooked(etherIPv4, 4)},
		"v1 with IPv6": {linkCooked, true, cooked(etherIPv6, 4), cooked(etherIPv6, 4)},
	} {
		t.Run(name, func(t *testing.T) {
			var all [][]byte
			for _, s := range oneLoss(7, c.v6) {
				all = slices.Concat(all, frames(c.first, s), frames(c.second, s))
			}
			wantOneLoss(t, pcap{link: c.link, gap: 500 * time.Microsecond}.of(all))
		})
	}
}

func TestCopiesCutByOffloadAndARouteChange(t *testing.T) {
	all := slices.Concat(
		frames(cooked2(etherIPv4, 1), seg{size: 200}),
		frames(cooked2(etherIPv4, 2), seg{size: 100}, seg{seq: 100, size: 100}),
		frames(cooked2(etherIPv4, 3), seg{seq: 200, size: 100}, seg{seq: 200, size: 100}))
	if f := mustRead(t, pcap{link: linkCooked2}.of(all)).Flows[0]; f.Bytes != 400 || f.Retransmissions != 1 {
		t.Errorf("got %+v", *f)
	}
}

func TestScoreboardCountsEachByteOnce(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		var board scoreboard
		model := map[int64]bool{}
		for range 20 {
			start, end := rapid.Int64Range(0, 40).Draw(t, "start"), rapid.Int64Range(0, 40).Draw(t, "end")
			board.add(start, end)
			for i := start; i < end; i++ {
				model[i] = true
			}
			una := rapid.Int64Range(0, 40).Draw(t, "una")
			board.forgetBelow(una)
			for i := range una {
				delete(model, i)
			}
			if board.bytes != int64(len(model)) {
				t.Fatalf("%d bytes, want %d", board.bytes, len(model))
			}
		}
	})
}
