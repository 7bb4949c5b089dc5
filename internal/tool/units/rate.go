package units

import (
	"fmt"
	"strings"
	"time"
)

// Rate is in bits per second. A *Rate is a flag's value.
type Rate int64

// ParseRate reads "100M", "100mbit", "1.5Gbps" or "10MB/s". A multiplier alone
// means bits per second, as links are sold. B is bytes and b is bits, but "mbps"
// and "mb/s" in lower case are refused: tc(8) reads them as bytes, and people
// mostly mean bits.
func ParseRate(s string) (Rate, error) {
	q, err := split(s, "100Mbit")
	if err != nil {
		return 0, err
	}
	scale, prefix, rest := cutPrefix(q.unit)
	name, perSecond := cutPerSecond(rest)
	either := fmt.Sprintf("write %[1]sbit for bits or %[1]sB/s for bytes per second", q.number+prefix)
	switch lower := strings.ToLower(name); {
	case q.unit == "" && !q.isZero():
		return 0, fmt.Errorf("a rate needs a unit: write %[1]sMbit, or %[1]sbit for bits per second", q.number)
	case name == "" && perSecond, lower == "b" && perSecond && caseless(q.unit):
		return 0, fmt.Errorf("%q could be bits or bytes: %s", q.unit, either)
	case name == "", lower == "bit", lower == "bits", name == "b" && perSecond:
	case name == "B" && perSecond, (lower == "byte" || lower == "bytes") && perSecond:
		scale *= 8
	case lower == "b", lower == "byte", lower == "bytes":
		return 0, fmt.Errorf("%q is a size, not a rate: %s", q.unit, either)
	default:
		return 0, fmt.Errorf("unknown unit %q: use kbit, Mbit, Gbit or MB/s", q.unit)
	}
	n, err := q.times(scale, "bit per second")
	return Rate(n), err
}

func cutPerSecond(unit string) (name string, found bool) {
	for _, suffix := range []string{"/s", "/sec", "ps"} {
		if n := len(unit) - len(suffix); n >= 0 && strings.EqualFold(unit[n:], suffix) {
			return unit[:n], true
		}
	}
	return unit, false
}

// caseless reports whether a unit is all in one case, so that its b tells nothing.
func caseless(unit string) bool {
	return unit == strings.ToLower(unit) || unit == strings.ToUpper(unit)
}

// BytesPerSecond converts r.
func (r Rate) BytesPerSecond() float64 { return float64(r) / 8 }

// TimeFor returns how long size takes at r, which must be above zero.
func (r Rate) TimeFor(size Size) time.Duration {
	return time.Duration(float64(size) * float64(time.Second) / r.BytesPerSecond())
}

// Set is [ParseRate].
func (r *Rate) Set(s string) error { return set(r, s, ParseRate) }

// Type names the value in help.
func (Rate) Type() string { return "rate" }

// String prints three digits: "94.1 Mbit/s".
func (r Rate) String() string {
	if r == 0 {
		return "0"
	}
	return scaled(float64(r), "bit/s")
}
