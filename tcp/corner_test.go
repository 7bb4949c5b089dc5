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

func TestAReaderThatKeepsUpHasAWindowWithNoMemoryLeft(t *testing.T) {
	spent := buffer.NewBudget(0)
	for scale := range uint8(maxScale + 1) {
		for _, mss := range []int{536, 1448, 16300, 65483} {
			for _, left := range []int64{0, 1<<scale - 1} {
				r := receiver{finAt: noFIN, size: initialReceiveBuffer, scale: scale, edge: left}
				if r.advertise(mss, spent) == 0 {
					t.Errorf("scale %d, MSS %d, %d bytes left: the window is shut", scale, mss, left)
				}
			}
		}
	}
}

func TestScatteredBytesHoldLittleUnderStrainAndNothingAfterClose(t *testing.T) {
	for strain, want := range map[int]int{0: 3 * buffer.PageSize, 600 << 10: 2 * buffer.PageSize} {
		w := accepted(Config{}, false)
		w.budget.Force(strain)
		for at := int64(1); at < 3*buffer.PageSize; at += buffer.PageSize {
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
		_, _ = w.Write(pattern(0, 5500))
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
