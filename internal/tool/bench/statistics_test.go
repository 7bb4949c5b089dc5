package bench

import (
	"reflect"
	"slices"
	"testing"
	"time"
)

func TestSummaryKeepsTheOrderOfRuns(t *testing.T) {
	for _, want := range []Summary{
		{Median: 7, Min: 7, Max: 7, Runs: []float64{7}},
		{Median: 2, Min: 1, Max: 90, Runs: []float64{90, 1, 2}},
		{Median: 3, Min: 1, Max: 9, Runs: []float64{4, 9, 1, 2}},
	} {
		if got := summarize(slices.Clone(want.Runs)); !reflect.DeepEqual(got, want) {
			t.Errorf("got %v, want %v", got, want)
		}
	}
}

func TestPercentilesAreByNearestRank(t *testing.T) {
	var falling []time.Duration
	for i := range 200 {
		falling = append(falling, time.Duration(2*(200-i)))
	}
	for _, c := range []struct {
		times []time.Duration
		want  latency
	}{
		{nil, latency{}},
		{[]time.Duration{5}, latency{5, 5, 5, 5}},
		{[]time.Duration{90, 10, 20}, latency{40, 20, 90, 90}},
		{falling, latency{201, 200, 360, 396}},
	} {
		if got := latencyOf(c.times); got != c.want {
			t.Errorf("%d times: got %v, want %v", len(c.times), got, c.want)
		}
	}
}

func TestBulkMetrics(t *testing.T) {
	for _, c := range []struct {
		bytes []int64
		want  sample
	}{
		{[]int64{0}, sample{"bits_per_second": 0}},
		{[]int64{4e9}, sample{"bits_per_second": 16e9, "cpu_seconds_per_gb": 0.25}},
		{[]int64{1e9, 3e9}, sample{
			"bits_per_second": 16e9, "cpu_seconds_per_gb": 0.25, "fairness": 0.8, "min_share": 0.25, "max_share": 0.75,
		}},
		{[]int64{0, 1e9, 0, 0}, sample{
			"bits_per_second": 4e9, "cpu_seconds_per_gb": 1, "fairness": 0.25, "min_share": 0, "max_share": 1,
		}},
	} {
		got := sample{}
		if got.addBulk(c.bytes, 2*time.Second, time.Second); !reflect.DeepEqual(got, c.want) {
			t.Errorf("%v: got %v, want %v", c.bytes, got, c.want)
		}
	}
}

func TestSlabObjectsAreAllOrNothing(t *testing.T) {
	const slabinfo = "slabinfo - version: 2.1\nTCPv6 1 2 2496 13\nTCP 197 208 2368 13\nfilp 871 945 192 21\n"
	if size, known := sumSlabObjects(slabinfo, "TCP", "filp"); size != 2368+192 || !known {
		t.Errorf("got %d, %v", size, known)
	}
	if size, known := sumSlabObjects(slabinfo, "TCP", "dentry"); known {
		t.Errorf("got %d without one of the objects", size)
	}
}

func TestEachSignOfStrainIsNamed(t *testing.T) {
	path := Path{RTT: 40 * time.Millisecond}
	for s, want := range map[strain][]string{
		{lateness: time.Millisecond, cpu: 0.5}: nil,
		{lateness: 3 * time.Millisecond}:       {"packets left 3ms late on average"},
		{dropped: 7, cpu: 0.95}:                {"its devices dropped 7 packets", "it used 95% of a core"},
	} {
		if got := s.complaints(path); !slices.Equal(got, want) {
			t.Errorf("%+v: got %q, want %q", s, got, want)
		}
	}
}
