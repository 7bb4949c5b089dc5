package wiretest

import (
	"slices"
	"testing"
	"testing/synctest"

	"github.com/utcp-stack/utcp/stack"
	"github.com/utcp-stack/utcp/tun"
)

// stillWaiting checks that p's old connection is in TIME-WAIT, and answers its FIN.
func (p *peer) stillWaiting() {
	p.t.Helper()
	equal(p.t, "in TIME-WAIT", p.Stats().TimeWait, 1)
	p.send(seg{flags: "FA", ack: 1})
	equal(p.t, "the answer to the old FIN", p.one().flags(), "A")
}

func TestSYNToAFullQueueLeavesTimeWait(t *testing.T) {
	h := newHost(t, v4, stack.Config{})
	h.listen(1)
	p, queued := h.accepted(usual).timeWait(), h.newPeer()
	queued.syn(usual)
	queued.ack(0)
	p.send(seg{flags: "S", seq: 5000})
	h.silent()
	h.dropped(drops{"accept-queue-full": 1})
	p.stillWaiting()
}

func TestSYNThatEndsTimeWaitGetsNoCookie(t *testing.T) {
	h := newHost(t, v4, stack.Config{})
	h.listen(1)
	p := h.accepted(usual).timeWait()
	h.newPeer().syn(usual)
	oldISS := p.irs
	p.iss += 5000
	p.syn(usual)
	equal(t, "cookies", h.Stats().CookiesSent, 0)
	between(t, "the rise in the ISS", int(int32(p.irs-oldISS)), 2, 1<<30)
	p.ack(0)
	p.accept()
}

func TestOnlyAnAcceptedInterceptionEndsTimeWait(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		inner, outer := tun.Pipe(0)
		accept := make(chan bool)
		s := startStack(t, inner, v4.dst, stack.Config{InterceptTCP: func(r *stack.TCPRequest) {
			if <-accept {
				if c, err := r.Accept(); err == nil {
					c.Close()
				}
			}
		}})
		p := &peer{route: v4, port: 1000, to: 80, window: 65535}
		send := func(s seg) {
			_, err := outer.Write([][]byte{p.build(s)}, 0)
			must(t, err)
			synctest.Wait()
		}
		expect := func(flags string) packet {
			bufs, sizes := [][]byte{make([]byte, 1500)}, []int{0}
			_, err := outer.Read(bufs, sizes, 0)
			must(t, err)
			k, err := decode(bufs[0][:sizes[0]])
			must(t, err)
			equal(t, "flags", k.flags(), flags)
			return k
		}
		send(seg{flags: "S", seq: -1})
		accept <- true
		p.irs = expect("SA").tcp.Seq
		send(seg{flags: "A"})
		expect("FA")
		send(seg{flags: "FA", ack: 1})
		expect("A")

		send(seg{flags: "S", seq: 5000})
		equal(t, "in TIME-WAIT while the request is pending", s.Stats().TimeWait, 1)
		accept <- false
		expect("RA")
		equal(t, "and after it was refused", s.Stats().TimeWait, 1)

		send(seg{flags: "S", seq: 5000})
		accept <- true
		between(t, "the rise in the ISS", int(int32(expect("SA").tcp.Seq-p.irs)), 2, 1<<30)
		equal(t, "in TIME-WAIT after one was accepted", s.Stats().TimeWait, 0)
	})
}

// The cases are those of RFC 6191 section 2.
func TestTimestampsDecideWhetherASYNEndsTimeWait(t *testing.T) {
	const higher, lower = 5000, -5000
	for name, c := range map[string]struct {
		before, now []byte
		seq         int
		accepted    bool
	}{
		"newer, lower":       {timestamps(900, 0), timestamps(901, 0), lower, true},
		"the same, higher":   {timestamps(900, 0), timestamps(900, 0), higher, true},
		"the same, lower":    {timestamps(900, 0), timestamps(900, 0), lower, false},
		"older, higher":      {timestamps(900, 0), timestamps(899, 0), higher, false},
		"none now, higher":   {timestamps(900, 0), nil, higher, true},
		"none now, lower":    {timestamps(900, 0), nil, lower, false},
		"none before, lower": {nil, timestamps(1, 0), lower, true},
	} {
		t.Run(name, func(t *testing.T) {
			p := newHost(t, v4, stack.Config{}).accepted(slices.Concat(usual, c.before)).timeWait()
			p.send(seg{flags: "S", seq: c.seq, options: c.now})
			if equal(t, "accepted", p.one().tcp.SYN, c.accepted); !c.accepted {
				p.stillWaiting()
			}
		})
	}
}
