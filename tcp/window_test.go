package tcp

import (
	"testing"

	"github.com/utcp-stack/utcp/internal/buffer"
	"github.com/utcp-stack/utcp/internal/header"
)

func TestAHalfOpenConnectionTakesNoMoreMemoryWhenChallenged(t *testing.T) {
	budget := buffer.NewBudget(1 << 20)
	budget.Force(1 << 19)
	w := halfOpen(Config{}, budget, header.TCP{MSS: 1000})
	budget.Give(1 << 19)
	w.Input(w.now, w.segment(1<<24, 1<<24))
	if sent := w.flush(); len(sent) != 1 || budget.Reserved() != 0 {
		t.Errorf("sent %d segments, and reserved %d bytes", len(sent), budget.Reserved())
	}
}

func TestAResetAtTheRightEdgeGetsNoAnswerWhateverScalingHides(t *testing.T) {
	w := halfOpen(Config{}, buffer.NewBudget(1<<20), header.TCP{MSS: 1000, HasWindowScale: true}).complete()
	w.Input(w.now, w.segment(0, 100))
	edge := 100 + int64(w.flush()[0].Window)<<w.rcv.scale
	if edge >= w.rcv.edge {
		t.Fatal("scaling hides nothing")
	}
	for at, answers := range map[int64]int{edge - 1: 1, edge: 0, w.rcv.edge: 0} {
		reset := w.segment(at, at)
		reset.Flags = header.RST
		w.Input(w.now, reset)
		if sent := w.flush(); len(sent) != answers || w.state != Established {
			t.Errorf("a reset %d from the edge drew %d answers in %v", at-edge, len(sent), w.state)
		}
	}
}
