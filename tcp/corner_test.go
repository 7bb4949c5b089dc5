package tcp

import (
	"math"
	"testing"
	"time"

	"github.com/utcp-stack/utcp/internal/buffer"
	"github.com/utcp-stack/utcp/internal/header"
	"github.com/utcp-stack/utcp/internal/tcpopen"
)

func dialled(cfg Config) *wire {
	w := &wire{now: time.Second}
	w.Connect(&cfg, &tcpopen.Params{Now: w.now, Budget: buffer.NewBudget(1 << 20), ISS: testISS, MSS: 1460})
	w.flush()
	return w
}

func TestAReaderThatKeepsUpHasRoomForASegmentWithNoMemoryLeft(t *testing.T) {
	for scale := range maxScale + 1 {
		for _, mss := range []int{536, 1448, 16300, 65483} {
			w, cfg := &wire{now: time.Second}, Config{MaxReceiveBuffer: min(math.MaxUint16<<scale, maxBuffer)}
			syn := &header.Segment{TCP: header.TCP{Flags: header.SYN, MSS: uint16(mss), HasWindowScale: true}}
			w.Accept(&cfg, &tcpopen.Params{Now: w.now, Budget: buffer.NewBudget(0), ISS: testISS, MSS: mss}, syn)
			w.flush()
			for at := int64(0); at < int64(5*mss); at += int64(mss) {
				w.Input(w.now, w.segment(at, at+int64(mss)))
				n, _ := w.Read(w.now, make([]byte, mss))
				w.OnTimer(w.now + ackDelay)
				if w.flush(); n != mss || w.rcv.offered() < mss {
					t.Fatalf("scale %d, MSS %d: read %d at %d, and the window is %d", scale, mss, n, at, w.rcv.offered())
				}
			}
		}
	}
}

func TestScatteredBytesHoldLittleUnderStrainAndNothingAfterClose(t *testing.T) {
	const page = buffer.MinPageSize
	for strain, want := range map[int]int{0: 3 * page, 600 << 10: page} {
		w := accepted(Config{}, false)
		w.budget.Force(strain)
		w.OnTimer(w.now + time.Minute) // the window is pulled back
		w.budget.Force(strain / 2)
		for at := int64(1); at < 3*page; at += page {
			w.Input(w.now, w.segment(at, at+1))
		}
		held := w.rcv.buf.Held()
		if w.Close(w.now); held != want || w.rcv.buf.Held() != 0 {
			t.Errorf("with %d in use it held %d, want %d; and %d after Close", strain, held, want, w.rcv.buf.Held())
		}
	}
}

func TestUserTimeoutEndsASimultaneousOpenAndMayBeHuge(t *testing.T) {
	w := dialled(Config{UserTimeout: time.Minute})
	w.Input(w.now, &header.Segment{TCP: header.TCP{Flags: header.SYN}})
	if w.OnTimer(w.now + time.Minute); w.state != Closed {
		t.Errorf("%v after the timeout", w.state)
	}
	w = dialled(Config{UserTimeout: math.MaxInt64})
	if w.OnTimer(w.now + time.Hour); w.state != SynSent {
		t.Errorf("%v with no timeout to speak of", w.state)
	}
}

func TestAWindowProbeStillAcknowledges(t *testing.T) {
	w := accepted(Config{}, false)
	_, _ = w.Write(pattern(0, 100))
	w.flush()
	probe := w.segment(0, 0)
	probe.Seq, probe.Ack = probe.Seq-1, w.snd.seq(100)
	if w.Input(w.now, probe); w.rec.Una() != 100 {
		t.Errorf("SND.UNA is %d", w.rec.Una())
	}
}

func TestACKsStayInsideAWindowThatTheFINOverran(t *testing.T) {
	w := accepted(Config{}, false)
	small := w.segment(0, 0)
	small.Window = 1000
	w.Input(w.now, small)
	_, _ = w.Write(pattern(0, 1000))
	w.CloseWrite()
	if sent := w.flush(); len(sent) != 1 || !sent[0].Has(header.FIN) {
		t.Fatalf("sent %+v", sent)
	}
	data := w.segment(0, 2000)
	data.Ack, data.Window = w.snd.seq(1000), 0
	w.Input(w.now, data)
	if sent := w.flush(); len(sent) != 1 || sent[0].Seq != w.snd.seq(1000) {
		t.Errorf("sent %+v", sent)
	}
}

func TestAWriteGoesOutAsOneLargeSegmentUnlessNagleHoldsItsTail(t *testing.T) {
	for nagle, want := range map[bool]int{false: 5500, true: 5000} {
		w := accepted(Config{}, false)
		w.SetNagle(nagle)
		_, _ = w.Write(pattern(0, 10))
		w.flush()
		_, _ = w.Write(pattern(10, 5510))
		if sent := w.flush(); len(sent) != 1 || len(sent[0].Payload) != want {
			t.Errorf("Nagle %v: %d segments, the first of %d bytes", nagle, len(sent), len(sent[0].Payload))
		}
	}
}

func TestECNAfterAPlainSYNEchoesButDoesNotMark(t *testing.T) {
	w := dialled(Config{ECN: ECNRequest})
	w.now += synTimeout
	w.OnTimer(w.now)
	w.flush()
	w.Input(w.now, &header.Segment{TCP: header.TCP{Flags: header.SYN | header.ACK | header.ECE, Ack: w.snd.seq(0), Window: 9000}})
	marked := w.segment(0, 10)
	marked.ECN = header.CE
	w.Input(w.now, marked)
	_, _ = w.Write(pattern(0, 10))
	if !w.Output(w.now, &w.out, 1) || w.out.Size != 10 || w.out.ECN != 0 || !w.out.Has(header.ECE) {
		t.Errorf("sent %+v", w.out)
	}
	cwr := w.segment(10, 10)
	cwr.Flags |= header.CWR
	if w.Input(w.now, cwr); w.ecn.echo {
		t.Error("CWR on a bare ACK did not end the echo")
	}
}
