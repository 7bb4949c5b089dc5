//go:build !linux

package attach

import (
	"errors"
	"fmt"
)

var errNeedsLinux = errors.New("attaching to a NIC needs Linux")

// Attach needs Linux.
func Attach(Config, Options) (Report, error) { return Report{}, errNeedsLinux }

// Detach needs Linux.
func Detach(string, Options) (Report, error) { return Report{}, errNeedsLinux }

// Find needs Linux.
func Find(string) (Attachment, error) {
	return Attachment{}, fmt.Errorf("%w: %w", ErrNotAttached, errNeedsLinux)
}
