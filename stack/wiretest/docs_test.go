package wiretest

import (
	"fmt"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/utcp-stack/utcp/internal/drop"
)

// readAll returns the text of the files that match patterns below the module's root.
func readAll(t *testing.T, patterns ...string) string {
	var all strings.Builder
	for _, pattern := range patterns {
		names, err := filepath.Glob(filepath.Join("..", "..", pattern))
		must(t, err)
		for _, name := range names {
			text, err := os.ReadFile(name)
			must(t, err)
			all.Write(text)
		}
	}
	return all.String()
}

func TestLimitsPageListsEveryDropReason(t *testing.T) {
	_, section, _ := strings.Cut(readAll(t, "docs/limits.md"), "## Drop reasons")
	section, _, _ = strings.Cut(section, "\n## ")
	for reason := drop.None + 1; reason < drop.Count; reason++ {
		equal(t, fmt.Sprint("rows for ", reason), strings.Count(section, fmt.Sprintf("\n| `%v` |", reason)), 1)
	}
	equal(t, "rows", strings.Count(section, "\n| `"), int(drop.Count-1))
}

func TestConformancePageAnswersEveryMUST(t *testing.T) {
	const musts = 69 // in RFC 9293
	page, tests := readAll(t, "docs/conformance.md"), readAll(t, "stack/wiretest/*_test.go", "stack/internal/device/*_test.go")
	for n := 1; n <= musts; n++ {
		if !regexp.MustCompile(fmt.Sprintf("\n\\| MUST-%d \\| [^|]+ \\| (`Test|Left out: )", n)).MatchString(page) {
			t.Errorf("MUST-%d has neither a test nor a reason", n)
		}
	}
	for _, name := range regexp.MustCompile(`\bTest[A-Z]\w+`).FindAllString(page, -1) {
		if !strings.Contains(tests, "\nfunc "+name+"(") {
			t.Errorf("there is no %s", name)
		}
	}
}
