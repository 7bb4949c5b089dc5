package units

import (
	"fmt"
	"strings"
	"time"
)

var durationUnits = map[string]time.Duration{
	"ns": time.Nanosecond, "nsec": time.Nanosecond,
	"us": time.Microsecond, "µs": time.Microsecond, "μs": time.Microsecond, "usec": time.Microsecond,
	"ms": time.Millisecond, "msec": time.Millisecond, "millisecond": time.Millisecond, "milliseconds": time.Millisecond,
	"s": time.Second, "sec": time.Second, "secs": time.Second, "second": time.Second, "seconds": time.Second,
	"m": time.Minute, "min": time.Minute, "mins": time.Minute, "minute": time.Minute, "minutes": time.Minute,
	"h": time.Hour, "hr": time.Hour, "hour": time.Hour, "hours": time.Hour,
}

// ParseDuration reads "50ms", "1.5 s" or "1m30s". Only zero needs no unit.
func ParseDuration(s string) (time.Duration, error) {
	s = strings.ToLower(s)
	q, err := split(s, "50ms")
	if err != nil {
		return parseCompound(s, err)
	}
	unit, known := durationUnits[q.unit]
	switch {
	case q.unit == "" && q.isZero():
		return 0, nil
	case q.unit == "":
		return 0, fmt.Errorf("a duration needs a unit: write %[1]sms or %[1]ss", q.number)
	case !known:
		return 0, fmt.Errorf("unknown unit %q: use ns, us, ms, s, m or h", q.unit)
	}
	n, err := q.times(int64(unit), "nanosecond")
	return time.Duration(n), err
}

// parseCompound reads "1m 30s", or returns otherwise.
func parseCompound(s string, otherwise error) (time.Duration, error) {
	var sum time.Duration
	parts := strings.Fields(s)
	for _, part := range parts {
		d, err := time.ParseDuration(part)
		if err != nil || part == "0" || d < 0 || sum+d < sum {
			return 0, otherwise
		}
		sum += d
	}
	if len(parts) == 0 {
		return 0, otherwise
	}
	return sum, nil
}

// FormatDuration prints d to three digits, or to the second from a minute up.
func FormatDuration(d time.Duration) string {
	step := time.Nanosecond
	for d.Abs()/step >= 1000 {
		step *= 10
	}
	if d.Abs() >= time.Minute {
		step = time.Second
	}
	return d.Round(step).String()
}

// Duration is a flag's value: (*units.Duration)(&d) for a time.Duration d.
type Duration time.Duration

// Set is [ParseDuration].
func (d *Duration) Set(s string) error { return set((*time.Duration)(d), s, ParseDuration) }

// Type names the value in help.
func (Duration) Type() string { return "duration" }

func (d Duration) String() string {
	if d == 0 {
		return "0" // which help knows not to show as a default
	}
	return time.Duration(d).String()
}
