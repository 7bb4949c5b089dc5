//go:build !unix

package tun

import (
	"errors"
	"fmt"
)

func adopt(int, int) (Device, error) {
	return nil, fmt.Errorf("this works only on Unix; use FromReadWriter: %w", errors.ErrUnsupported)
}
