package units

import (
	"errors"
	"fmt"
	"math/big"
)

// Share is a fraction from 0 to 1. A *Share is a flag's value.
type Share float64

// ParseShare reads "1%" or "0.01". A bare number from 1 up is refused, as it is
// probably a percentage without its sign.
func ParseShare(s string) (Share, error) {
	q, err := split(s, "1% or 0.01")
	if err != nil {
		return 0, err
	}
	one := big.NewRat(1, 1)
	switch {
	case q.unit == "%":
		q.value.Quo(q.value, big.NewRat(100, 1))
	case q.unit != "":
		return 0, fmt.Errorf("unknown unit %q: write a share as 1%% or 0.01", q.unit)
	case q.value.Cmp(one) == 0:
		return 0, errors.New("1 could be one in a hundred or all: write 1% or 100%")
	case q.value.Cmp(one) > 0:
		return 0, fmt.Errorf("a share without %% is a fraction below 1: write %s%% for a percentage", q.number)
	}
	if q.value.Cmp(one) > 0 {
		return 0, errors.New("more than 100%")
	}
	f, _ := q.value.Float64()
	return Share(f), nil
}

// Set is [ParseShare].
func (h *Share) Set(s string) error { return set(h, s, ParseShare) }

// Type names the value in help.
func (Share) Type() string { return "share" }

// String prints a percentage to three digits.
func (h Share) String() string {
	if h == 0 {
		return "0"
	}
	return threeDigits(float64(h)*100) + "%"
}
