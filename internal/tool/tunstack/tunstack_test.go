package tunstack

import (
	"context"
	"io"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/utcp-stack/utcp/stack"
	"github.com/utcp-stack/utcp/stack/stacktest"
)

func TestStallTimeoutCountsFromTheLastData(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		pair := stacktest.New(t, stacktest.Config{})
		if _, err := pair.Server.Listen("tcp", ":9000"); err != nil {
			t.Fatal(err)
		}
		c, err := pair.Client.Dial("tcp", "192.0.2.2:9000")
		if err != nil {
			t.Fatal(err)
		}
		ctx, cancel := WithStallTimeout(t.Context(), pair.Client, time.Minute)
		defer cancel()
		for range 5 {
			time.Sleep(50 * time.Second)
			if _, err := io.WriteString(c, "x"); err != nil {
				t.Fatal(err)
			}
		}
		last := time.Now()
		<-ctx.Done()
		if idle := time.Since(last); idle < time.Minute || idle > 70*time.Second || !strings.Contains(context.Cause(ctx).Error(), "no data has moved") {
			t.Errorf("ended %v after the last data: %v", idle, context.Cause(ctx))
		}
	})
}

func TestStatsShowTotalsAndTheirParts(t *testing.T) {
	s := stack.Stats{Drops: map[string]int64{"checksum": 2, "bad": 1, "never": 0}}
	s.TCP.Recovery.Retransmits.Fast, s.TCP.Recovery.Retransmits.Probe = 7, 1
	var out strings.Builder
	WriteStats(&out, s)
	for _, line := range []string{"retransmitted  8 (fast 7, probe 1)\n", "timeouts       0\n", "dropped        3 (bad 1, checksum 2)\n"} {
		if !strings.Contains(out.String(), line) {
			t.Errorf("no %q in\n%s", line, &out)
		}
	}
}
