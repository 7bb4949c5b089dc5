//go:build linux

package main

import (
	"testing"

	"github.com/utcp-stack/utcp/scripts/compat"
)

// Its JSON is that of "utcp bench", which netns-tests/cli holds.
func TestReleasedFlags(t *testing.T) {
	compat.Flags(newCommand()).Hold(t, "compare-flags.txt")
}
