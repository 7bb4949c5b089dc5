package fair

import (
	"testing"

	"github.com/utcp-stack/utcp/internal/header"
)

func TestQuotaLeavesAPartForEachNewSource(t *testing.T) {
	q := Quota{Limit: 512}
	for i, want := range []int{448, 56, 7, 1, 0} {
		got := 0
		for q.Take(header.Addr{byte(i)}, 1) {
			got++
		}
		if got != want {
			t.Errorf("source %d got %d, want %d", i, got, want)
		}
	}
	q.Give(header.Addr{0}, 448)
	if q.Take(header.Addr{9}, 449) || !q.Take(header.Addr{9}, 448) || len(q.held) != 4 {
		t.Errorf("after giving back: %d of %d used, by %d sources", q.used, q.Limit, len(q.held))
	}
}
