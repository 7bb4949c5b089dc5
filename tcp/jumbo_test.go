package tcp

import (
	"testing"
	"time"

	"github.com/utcp-stack/utcp/internal/buffer"
	"github.com/utcp-stack/utcp/internal/header"
)

// wideOpen returns a connection with that MSS, whose peer has a window of many megabytes.
func wideOpen(mss uint16) *wire {
	syn := header.TCP{MSS: mss, SACKPermitted: true, HasWindowScale: true, WindowScale: 8}
	return halfOpen(Config{InitialWindow: 1000}, buffer.NewBudget(64<<20), syn).complete()
}

// sack acknowledges nothing more than that block.
func (w *wire) sack(from, to int64, jumbos bool) {
	seg := w.segment(0, 0)
	seg.Blocks, seg.SACK[0], seg.TakesJumbos = 1, header.SACKBlock{Left: w.snd.seq(from), Right: w.snd.seq(to)}, jumbos
	w.now += 10 * time.Millisecond
	w.Input(w.now, seg)
}

func TestTheLargestSegmentIsResentWithoutATimeoutAndIsNoJumbo(t *testing.T) {
	const mss = header.MaxPacket - header.IPv4Size - header.TCPSize
	w := wideOpen(mss)
	_, _ = w.Write(pattern(0, 4*mss))
	w.flush()
	w.sack(mss, 4*mss, false)
	if !w.Output(w.now, &w.out, 1) || w.out.Seq != w.snd.seq(0) || w.out.Size != mss || w.out.JumboLost {
		t.Errorf("sent %d bytes from %d; taken for a jumbo: %t", w.out.Size, w.snd.offset(w.out.Seq, 0), w.out.JumboLost)
	}
}

func TestAFirstJumboGoesAloneAndItsFateDecides(t *testing.T) {
	for _, lost := range []bool{false, true} {
		w := wideOpen(1000)
		ack := w.segment(0, 0)
		ack.TakesJumbos = true
		w.Input(w.now, ack)
		var end int64
		write := func() (jumbos int) {
			n, _ := w.Write(pattern(end, end+250_000))
			end += int64(n)
			for _, seg := range w.flush() {
				if len(seg.Payload) > maxBurst {
					jumbos++
				}
			}
			return jumbos
		}
		if n := write(); n != 1 {
			t.Fatalf("%d jumbos on trial", n)
		}
		if lost {
			w.sack(trialBurst, end, true)
			if !w.Output(w.now, &w.out, 1000) || !w.out.JumboLost || w.out.Size > maxBurst {
				t.Fatalf("resent %d bytes; the loss was reported: %t", w.out.Size, w.out.JumboLost)
			}
		}
		ack.Ack = w.snd.seq(end)
		w.Input(w.now, ack)
		if n := write(); n == 0 != lost {
			t.Errorf("the trial was lost: %t; %d more followed", lost, n)
		}
	}
}
