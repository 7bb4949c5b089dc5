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

// The linter keeps clocks, locks and I/O out of tcp, but has no rule for statements.
func TestTCPHasNoGoroutineOrChannel(t *testing.T) {
	t.Parallel()
	files, parsed := token.NewFileSet(), 0
	err := filepath.WalkDir("../../tcp", func(path string, _ fs.DirEntry, err error) error {
		if err != nil || !strings.HasSuffix(path, ".go") || strings.HasSuffix(path, "_test.go") {
			return err
		}
		file, err := parser.ParseFile(files, path, nil, 0)
		if err != nil {
			return err
		}
		parsed++
		for node := range ast.Preorder(file) {
			switch node.(type) {
			case *ast.GoStmt, *ast.ChanType, *ast.SelectStmt:
				t.Errorf("%v: tcp starts no goroutine and waits for none", files.Position(node.Pos()))
			}
		}
		return nil
	})
	if err != nil || parsed == 0 {
		t.Errorf("read %d files: %v", parsed, err)
	}
}
