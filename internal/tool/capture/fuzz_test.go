package capture

import (
	"bytes"
	"io"
	"slices"
	"testing"

	"github.com/utcp-stack/utcp/internal/tool/figure"
)

// FuzzRead checks that whatever is read adds up and can be drawn.
func FuzzRead(f *testing.F) {
	f.Add(rawPcap(oneLoss(7, false)...))
	f.Add(gzipped(rawPcap(oneLoss(1<<32-150, true)...)))
	f.Add(mixedPcapng(oneLoss(7, false)))
	f.Fuzz(func(t *testing.T, file []byte) {
		c, err := Read(bytes.NewReader(file))
		if err != nil {
			return
		}
		flow := c.Flows[c.Busiest()]
		arm := flow.Arm()
		var total int64
		for _, s := range slices.Concat(arm.Sent, arm.Resent) {
			if total += s.End - s.Start; s.At < 0 || s.At > flow.Duration || s.End <= s.Start {
				t.Fatalf("span %v in a flow of %v", s, flow.Duration)
			}
		}
		if total != flow.Bytes || len(arm.Resent) != flow.Retransmissions {
			t.Fatalf("the arm has %d bytes and %d retransmissions, the flow %+v", total, len(arm.Resent), *flow)
		}
		if err := (figure.TimeSequence{Arms: []figure.Arm{arm}}).WriteSVG(io.Discard); err != nil {
			t.Fatal(err)
		}
	})
}

// FuzzDecode checks that a snap length never changes what a packet says.
func FuzzDecode(f *testing.F) {
	for v6, etherType := range map[bool]uint16{false: etherIPv4, true: etherIPv6} {
		for link, headers := range linkHeaders(etherType, 2) {
			f.Add(uint16(link), uint8(80), slices.Concat(headers[0], seg{v6: v6, size: 9, sack: []uint32{1, 2, 3, 4}}.ip()))
		}
	}
	f.Fuzz(func(t *testing.T, link uint16, snap uint8, data []byte) {
		full := frame{linkType: link, data: data, length: uint32(len(data))}
		whole, wholeErr := decode(full)
		full.data = slices.Clip(data[:min(int(snap), len(data))])
		cut, err := decode(full)
		if err != nil {
			return
		}
		if wholeErr != nil || cut.src != whole.src || cut.seq != whole.seq || cut.length != whole.length || cut.sacks > whole.sacks {
			t.Fatalf("cut: %+v; whole: %+v, %v", cut, whole, wholeErr)
		}
	})
}
