package demo

import (
	"context"
	"errors"
	"testing"
	"testing/synctest"
	"time"

	"go.uber.org/goleak"

	"github.com/utcp-stack/utcp/internal/sandbox/sandboxtest"
)

func TestMain(m *testing.M) { sandboxtest.Main(m) }

// run runs the demo, and checks that both files crossed a path that lost packets.
func run(ctx context.Context, t *testing.T, open func() (*Network, error)) ([]Mechanism, error) {
	t.Helper()
	n, err := open()
	if err != nil {
		t.Fatal(err)
	}
	defer n.Close()
	var senders []string
	did, err := n.Run(ctx, Observer{Fault: func(string) {}, Transfer: func(tr Transfer) {
		if senders = append(senders, tr.From); tr.Lost == 0 || tr.Rate <= 0 || tr.Rate > Rate {
			t.Errorf("%+v", tr)
		}
	}})
	if err == nil && (len(senders) != 2 || senders[0] == senders[1]) {
		t.Errorf("files came from %v", senders)
	}
	return did, err
}

func TestEveryMechanismActs(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		did, err := run(t.Context(), t, Memory)
		if err != nil || len(did) == 0 {
			t.Fatal(did, err)
		}
		for _, m := range did {
			if m.Random+m.Scripted == 0 {
				t.Errorf("%s had nothing to do", m.Name)
			}
		}
	})
}

func TestAgainstTheKernel(t *testing.T) {
	sandboxtest.Require(t)
	defer goleak.VerifyNone(t, goleak.IgnoreCurrent())
	did, err := run(t.Context(), t, Kernel)
	if err != nil || did[0].Random == 0 {
		t.Fatal(did, err)
	}
}

func TestCancel(t *testing.T) {
	for _, after := range []time.Duration{0, 100 * time.Millisecond, 1500 * time.Millisecond} {
		synctest.Test(t, func(t *testing.T) {
			ctx, cancel := context.WithTimeout(t.Context(), after)
			defer cancel()
			start := time.Now()
			if _, err := run(ctx, t, Memory); !errors.Is(err, context.DeadlineExceeded) || time.Since(start) != after {
				t.Errorf("cancelled after %v: %v after %v", after, err, time.Since(start))
			}
		})
	}
}
