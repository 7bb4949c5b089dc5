package units

import (
	"errors"
	"fmt"
	"strings"
)

// Size is in bytes. A *Size is a flag's value.
type Size int64

// ParseSize reads "1500", "64kB", "100M" or "1MiB". k, M, G and T are powers of
// 1000; Ki, Mi, Gi and Ti of 1024. "Mb" is refused, as it may well mean bits.
func ParseSize(s string) (Size, error) {
	q, err := split(s, "64kB")
	if err != nil {
		return 0, err
	}
	scale, prefix, rest := cutPrefix(q.unit)
	switch lower := strings.ToLower(rest); {
	case rest == "b" && !caseless(q.unit), lower == "bit", lower == "bits":
		return 0, fmt.Errorf("%q reads as bits, and a size is in bytes: write %s%sB if you mean bytes", q.unit, q.number, prefix)
	case lower != "" && lower != "b" && lower != "byte" && lower != "bytes":
		return 0, fmt.Errorf("unknown unit %q: use B, kB, MB, GB, KiB, MiB or GiB", q.unit)
	case scale == 1 && !q.value.IsInt():
		return 0, errors.New("not a whole number of bytes")
	}
	n, err := q.times(scale, "byte")
	return Size(n), err
}

// Set is [ParseSize].
func (z *Size) Set(s string) error { return set(z, s, ParseSize) }

// Type names the value in help.
func (Size) Type() string { return "size" }

// String prints "4 MiB" where that is exact, and otherwise three digits: "1.25 MB".
func (z Size) String() string {
	if z == 0 {
		return "0"
	}
	for i := len(binaryPrefixes) - 1; i > 0 && z%1000 != 0; i-- {
		if unit := Size(1) << (10 * i); z%unit == 0 && z/unit < 1024 {
			return fmt.Sprintf("%d %sB", z/unit, binaryPrefixes[i])
		}
	}
	return scaled(float64(z), "B")
}
