package peers

import (
	"fmt"
	"os"
	"regexp"
	"slices"
	"strings"
	"testing"

	"golang.org/x/sys/unix"

	"github.com/utcp-stack/utcp/internal/sandbox/sandboxtest"
)

func TestMain(m *testing.M) { sandboxtest.Main(m) }

type scenario struct {
	name string
	mtu  int // 1500 if zero
	run  func(*peer)
}

var scenarios = slices.Concat(resetScenarios, openingScenarios, closingScenarios, segmentScenarios, windowScenarios, ackScenarios, rfc2525Scenarios)

func TestStack(t *testing.T) {
	for _, s := range scenarios {
		t.Run(s.name, func(t *testing.T) {
			if failures, _ := play(t, s, newStackHost); len(failures) > 0 {
				t.Error(strings.Join(failures, "\n"))
			}
		})
	}
}

// The kernel's timers run in real time, so a run that the machine held up shows nothing if it fails.
func TestKernel(t *testing.T) {
	sandboxtest.Require(t)
	skipOldKernel(t)
	for _, s := range scenarios {
		t.Run(s.name, func(t *testing.T) {
			t.Parallel()
			const tries = 5
			failures, disturbed := play(t, s, newKernelHost)
			for i := 1; i < tries && len(failures) > 0 && disturbed; i++ {
				failures, disturbed = play(t, s, newKernelHost)
			}
			if len(failures) > 0 {
				t.Error(strings.Join(failures, "\n"))
			}
		})
	}
}

// skipOldKernel skips on a kernel from before the last of the allowances that the scripts expect.
func skipOldKernel(t *testing.T) {
	var name unix.Utsname
	must(t, unix.Uname(&name))
	var major, minor int
	_, err := fmt.Sscanf(unix.ByteSliceToString(name.Release[:]), "%d.%d", &major, &minor)
	must(t, err)
	if slices.Compare([]int{major, minor}, []int{6, 12}) < 0 {
		t.Skipf("the scripts describe Linux 6.12 and later, and this is %d.%d", major, minor)
	}
}

func TestConformancePageNamesRealScripts(t *testing.T) {
	page, err := os.ReadFile("../../docs/conformance.md")
	must(t, err)
	for _, row := range regexp.MustCompile("`([a-z0-9.]+-[a-z0-9-]*)`").FindAllSubmatch(page, -1) {
		if !slices.ContainsFunc(scenarios, func(s scenario) bool { return strings.HasPrefix(s.name, string(row[1])) }) {
			t.Errorf("there is no script %s", row[1])
		}
	}
}
