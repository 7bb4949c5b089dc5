package main

import (
	"errors"
	"fmt"
	"go/ast"
	"go/importer"
	"go/parser"
	"go/token"
	"go/types"
	"io"
	"os"
	"os/exec"
	"strings"

	"golang.org/x/tools/txtar"
)

// A module is the public packages of a checkout, as the toolchain that runs this compiles them.
type module struct {
	root, path string
	public     []*types.Package
	exports    map[string]string // the file of export data for each import path
	compiled   types.Importer
	files      *token.FileSet
}

func loadModule(root string) (*module, error) {
	m := &module{root: root, exports: map[string]string{}, files: token.NewFileSet()}
	m.compiled = importer.ForCompiler(m.files, "gc", m.openExport)
	path, err := m.list("-m")
	if err != nil {
		return nil, err
	}
	m.path = strings.TrimSpace(path)
	all, err := m.list("-f", `{{if and .GoFiles (ne .Name "main")}}{{.ImportPath}}{{end}}`, "./...")
	if err != nil {
		return nil, err
	}
	var public []string
	for path := range strings.FieldsSeq(all) {
		if m.isPublic(path) {
			public = append(public, path)
		}
	}
	if err := m.compile(public...); err != nil {
		return nil, err
	}
	for _, path := range public {
		p, err := m.compiled.Import(path)
		if err != nil {
			return nil, err
		}
		m.public = append(m.public, p)
	}
	return m, nil
}

// isPublic leaves out of the module what is internal, and its tests and chores.
func (m *module) isPublic(path string) bool {
	rest, ours := strings.CutPrefix(path+"/", m.path)
	return ours && !strings.Contains(rest, "/internal/") && !strings.HasPrefix(rest, "/netns-tests/") && !strings.HasPrefix(rest, "/scripts/")
}

func (m *module) list(args ...string) (string, error) {
	cmd := exec.Command("go", append([]string{"list"}, args...)...)
	cmd.Dir, cmd.Stderr = m.root, os.Stderr
	out, err := cmd.Output()
	if err != nil {
		return "", fmt.Errorf("go list %s: %w", strings.Join(args, " "), err)
	}
	return string(out), nil
}

func (m *module) compile(paths ...string) error {
	out, err := m.list(append([]string{"-deps", "-export", "-f", "{{.ImportPath}} {{.Export}}"}, paths...)...)
	for line := range strings.Lines(out) {
		path, file, _ := strings.Cut(strings.TrimSpace(line), " ")
		m.exports[path] = file
	}
	return err
}

func (m *module) openExport(path string) (io.ReadCloser, error) {
	if m.exports[path] == "" { // only a baseline imports it
		if err := m.compile(path); err != nil {
			return nil, err
		}
	}
	return os.Open(m.exports[path])
}

// A baseline imports its own packages from its text, and others as they are today.
type baseline struct {
	*module
	source  map[string][]byte
	checked map[string]*types.Package
}

func (m *module) parseBaseline(text []byte) (packages []*types.Package, err error) {
	b := baseline{m, map[string][]byte{}, map[string]*types.Package{}}
	files := txtar.Parse(text).Files
	if len(files) == 0 {
		return nil, errors.New("it has no packages")
	}
	for _, f := range files {
		b.source[f.Name] = f.Data
	}
	for _, f := range files {
		p, err := b.Import(f.Name)
		if err != nil {
			return nil, err
		}
		packages = append(packages, p)
	}
	return packages, nil
}

func (b baseline) Import(path string) (*types.Package, error) {
	if b.source[path] == nil {
		return b.compiled.Import(path)
	}
	if b.checked[path] != nil {
		return b.checked[path], nil
	}
	file, err := parser.ParseFile(b.files, path, b.source[path], 0)
	if err != nil {
		return nil, err
	}
	config := types.Config{Importer: b, IgnoreFuncBodies: true}
	b.checked[path], err = config.Check(path, b.files, []*ast.File{file}, nil)
	return b.checked[path], err
}
