package tcp

import (
	"bytes"
	"time"

	"github.com/utcp-stack/utcp/internal/buffer"
	"github.com/utcp-stack/utcp/internal/header"
	"github.com/utcp-stack/utcp/internal/tcpopen"
)

// Both streams start just below the end of sequence space, so that every test wraps.
const (
	testISS = 1<<32 - 2000
	testIRS = 1<<32 - 3000
)

// A wire is a machine with a clock, talking to a test.
type wire struct {
	Machine
	now time.Duration
	out header.Outgoing
}

// accepted returns an established connection whose peer has SACK, an MSS of 1000 and no scaling.
func accepted(cfg Config, timestamps bool) *wire {
	syn := header.TCP{MSS: 1000, SACKPermitted: true, HasTimestamps: timestamps}
	return halfOpen(cfg, buffer.NewBudget(1<<20), syn).complete()
}

// halfOpen returns a connection in SYN-RECEIVED, for a SYN with those options.
func halfOpen(cfg Config, budget *buffer.Budget, syn header.TCP) *wire {
	w := &wire{now: time.Second}
	syn.Seq, syn.Flags, syn.Window = testIRS, header.SYN, 60000
	w.Accept(&cfg, &tcpopen.Params{Now: w.now, Budget: budget, ISS: testISS, MSS: max(1460, int(syn.MSS))}, &header.Segment{TCP: syn})
	w.flush()
	return w
}

// complete ends the handshake.
func (w *wire) complete() *wire {
	w.now += 10 * time.Millisecond
	w.Input(w.now, w.segment(0, 0))
	return w
}

// pattern returns the bytes of either stream between two offsets.
func pattern(from, to int64) []byte {
	b := make([]byte, to-from)
	for i := range b {
		at := from + int64(i)
		b[i] = byte(at ^ at>>8 ^ at>>15)
	}
	return b
}

// segment returns the peer's data between two offsets.
func (w *wire) segment(from, to int64) *header.Segment {
	return &header.Segment{
		TCP:     header.TCP{Seq: w.rcv.seq(from), Ack: w.snd.seq(w.rec.Una()), Flags: header.ACK, Window: 60000},
		Payload: pattern(from, to),
	}
}

// flush returns all that the machine has to send.
func (w *wire) flush() (sent []header.Segment) {
	for w.Output(w.now, &w.out, 1000) {
		sent = append(sent, header.Segment{TCP: w.out.TCP, Payload: bytes.Join(w.out.Payload, nil)})
		if len(sent) > 10_000 {
			panic("Output does not stop")
		}
	}
	return sent
}
