// Package units reads durations, rates, sizes and shares as people type them,
// and prints them so that they read back.
//
// Spaces may stand between a number and its unit. Input that could mean two
// things is refused, and the error says how to write each.
package units

import (
	"errors"
	"fmt"
	"math/big"
	"regexp"
	"strconv"
	"strings"
)

// The exponent is short so that hostile input cannot make a huge number.
var numberPattern = regexp.MustCompile(`^\+?((?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d{1,3})?)\s*([^\d.+-]*)$`)

// quantity is a number, exact and as typed, with the unit that followed it.
type quantity struct {
	value  *big.Rat
	number string
	unit   string
}

func split(s, example string) (quantity, error) {
	s = strings.TrimSpace(s)
	switch {
	case strings.HasPrefix(s, "-"):
		return quantity{}, errors.New("must not be negative")
	case strings.Contains(s, ","):
		return quantity{}, errors.New("a comma could mark decimals or thousands: write 1.5 or 1500")
	}
	if m := numberPattern.FindStringSubmatch(s); m != nil {
		if value, ok := new(big.Rat).SetString(m[1]); ok {
			return quantity{value, m[1], m[2]}, nil
		}
	}
	return quantity{}, fmt.Errorf("want a number and a unit, such as %s", example)
}

func (q quantity) isZero() bool { return q.value.Sign() == 0 }

// times returns the quantity in its smallest unit, rounded down.
func (q quantity) times(scale int64, smallest string) (int64, error) {
	exact := new(big.Rat).Mul(q.value, big.NewRat(scale, 1))
	whole := new(big.Int).Quo(exact.Num(), exact.Denom())
	switch {
	case !whole.IsInt64():
		return 0, errors.New("too large")
	case whole.Sign() == 0 && !q.isZero():
		return 0, fmt.Errorf("less than one %s", smallest)
	}
	return whole.Int64(), nil
}

// cutPrefix takes a multiplier (k, M, G, T, or Ki, Mi, Gi, Ti) off a unit, in
// any case: there are no millibits.
func cutPrefix(unit string) (scale int64, prefix, rest string) {
	if unit == "" {
		return 1, "", ""
	}
	power := strings.IndexByte("kKmMgGtT", unit[0])
	if power < 0 {
		return 1, "", unit
	}
	power /= 2
	if rest = unit[1:]; strings.HasPrefix(rest, "i") || strings.HasPrefix(rest, "I") {
		return 1 << (10 * (power + 1)), binaryPrefixes[power+1], rest[1:]
	}
	return [...]int64{1e3, 1e6, 1e9, 1e12}[power], decimalPrefixes[power+1], rest
}

var (
	decimalPrefixes = []string{"", "k", "M", "G", "T"}
	binaryPrefixes  = []string{"", "Ki", "Mi", "Gi", "Ti"}
)

// scaled prints v to three digits, with the largest prefix that fits.
func scaled(v float64, unit string) string {
	i := 0
	for ; v >= 999.5 && i < len(decimalPrefixes)-1; i++ {
		v /= 1000
	}
	return threeDigits(v) + " " + decimalPrefixes[i] + unit
}

func threeDigits(v float64) string {
	rounded, _ := strconv.ParseFloat(strconv.FormatFloat(v, 'g', 3, 64), 64)
	return strconv.FormatFloat(rounded, 'f', -1, 64)
}

// set stores what parse makes of s, and leaves dst alone on an error.
func set[T any](dst *T, s string, parse func(string) (T, error)) error {
	v, err := parse(s)
	if err == nil {
		*dst = v
	}
	return err
}
