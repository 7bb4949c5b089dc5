package units

import (
	"fmt"
	"slices"
	"strconv"
	"strings"
)

// maxSegment bounds the memory that a list can ask for.
const maxSegment = 1_000_000

// Segments is a set of segment numbers in rising order. A *Segments is a flag's value.
type Segments []int

// ParseSegments reads "1-4,11-16". Numbers start at 1, ranges include both ends,
// and the empty string is the empty set.
func ParseSegments(s string) (Segments, error) {
	if strings.TrimSpace(s) == "" {
		return nil, nil
	}
	var ranges [][2]int
	for item := range strings.SplitSeq(s, ",") {
		from, to, isRange := strings.Cut(item, "-")
		if !isRange {
			to = from
		}
		first, err1 := strconv.Atoi(strings.TrimSpace(from))
		last, err2 := strconv.Atoi(strings.TrimSpace(to))
		switch {
		case err1 != nil || err2 != nil:
			return nil, fmt.Errorf("%q is not a segment number or a range: write a list such as 1-4,11", item)
		case min(first, last) < 1 || max(first, last) > maxSegment:
			return nil, fmt.Errorf("%q is out of range: segments count from 1 to %d", item, maxSegment)
		case first > last:
			return nil, fmt.Errorf("%q runs backwards: write %d-%d", item, last, first)
		}
		ranges = append(ranges, [2]int{first, last})
	}
	slices.SortFunc(ranges, func(a, b [2]int) int { return a[0] - b[0] })
	var list Segments
	next := 1
	for _, r := range ranges {
		for next = max(next, r[0]); next <= r[1]; next++ {
			list = append(list, next)
		}
	}
	return list, nil
}

// Set adds to the list, so that the flag may be repeated. Keep a flag's default
// out of the list.
func (l *Segments) Set(s string) error {
	more, err := ParseSegments(s)
	*l = slices.Compact(slices.Sorted(slices.Values(slices.Concat(*l, more))))
	return err
}

// Type names the value in help.
func (Segments) Type() string { return "list" }

func (l Segments) String() string {
	var items []string
	for i := 0; i < len(l); i++ {
		first := i
		for i+1 < len(l) && l[i+1] == l[i]+1 {
			i++
		}
		item := strconv.Itoa(l[first])
		if i > first {
			item += "-" + strconv.Itoa(l[i])
		}
		items = append(items, item)
	}
	return strings.Join(items, ",")
}
