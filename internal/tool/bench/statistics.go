package bench

import (
	"slices"
	"time"
)

// A Summary is one metric over all the runs.
type Summary struct {
	Median float64   `json:"median"`
	Min    float64   `json:"min"`
	Max    float64   `json:"max"`
	Runs   []float64 `json:"runs"`
}

func summarize(runs []float64) Summary {
	sorted := slices.Sorted(slices.Values(runs))
	n := len(sorted)
	return Summary{Median: (sorted[(n-1)/2] + sorted[n/2]) / 2, Min: sorted[0], Max: sorted[n-1], Runs: runs}
}

type latency struct{ Mean, P50, P90, P99 time.Duration }

// latencyOf sorts times. A percentile is the least time that so many in a hundred did not exceed.
func latencyOf(times []time.Duration) latency {
	if len(times) == 0 {
		return latency{}
	}
	slices.Sort(times)
	percentile := func(p int64) time.Duration { return times[(int64(len(times))*p+99)/100-1] }
	return latency{sum(times) / time.Duration(len(times)), percentile(50), percentile(90), percentile(99)}
}

func sum[T ~int64](values []T) (total T) {
	for _, v := range values {
		total += v
	}
	return total
}

// jain is Jain's fairness index: 1 if all got the same, and 1/n if one got everything.
func jain(amounts []int64) float64 {
	var squares float64
	for _, x := range amounts {
		squares += float64(x) * float64(x)
	}
	total := float64(sum(amounts))
	return total * total / (float64(len(amounts)) * squares)
}
