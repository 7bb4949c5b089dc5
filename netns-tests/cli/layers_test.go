package cli

import (
	"go/ast"
	"go/parser"
	"go/token"
	"io/fs"
	"path/filepath"
	"strings"
	"testing"
)

// forbid fails at each node, in the Go files under dir that are not tests, that breaks the rule.
func forbid(t *testing.T, dir, rule string, breaks func(ast.Node) bool) {
	t.Parallel()
	files, parsed := token.NewFileSet(), 0
	err := filepath.WalkDir(dir, func(path string, entry fs.DirEntry, err error) error {
		if err == nil && entry.IsDir() && entry.Name() == ".git" {
			return filepath.SkipDir
		}
		if err != nil || !strings.HasSuffix(path, ".go") || strings.HasSuffix(path, "_test.go") {
			return err
		}
		file, err := parser.ParseFile(files, path, nil, parser.SkipObjectResolution)
		if err != nil {
			return err
		}
		parsed++
		for node := range ast.Preorder(file) {
			if breaks(node) {
				t.Errorf("%v: %s", files.Position(node.Pos()), rule)
			}
		}
		return nil
	})
	if err != nil || parsed == 0 {
		t.Errorf("read %d files: %v", parsed, err)
	}
}

// The linter keeps clocks, locks and I/O out of tcp, but has no rule for statements.
func TestTCPHasNoGoroutineOrChannel(t *testing.T) {
	forbid(t, "../../tcp", "tcp starts no goroutine and waits for none", func(node ast.Node) bool {
		switch node.(type) {
		case *ast.GoStmt, *ast.ChanType, *ast.SelectStmt:
			return true
		}
		return false
	})
}

// The linter gets a file only after cgo has rewritten this import.
func TestNoCgo(t *testing.T) {
	forbid(t, "../..", "utcp builds with Go alone", func(node ast.Node) bool {
		spec, ok := node.(*ast.ImportSpec)
		return ok && spec.Path.Value == `"C"`
	})
}
