package main

import (
	"bytes"
	"fmt"
	"go/format"
	"go/types"
	"maps"
	"slices"
	"strings"

	"golang.org/x/tools/txtar"
)

// notAPI are the names by which one layer holds the next. No other module can use them.
var notAPI = []string{"tcp.Machine", "tcp/recovery.Sender"}

func printBaseline(m *module) ([]byte, error) {
	archive := txtar.Archive{Comment: []byte("The public API of a release, written by scripts/compat/record. Do not edit it.\n\n")}
	for _, pkg := range m.public {
		p := printer{pkg: pkg, imports: map[string]string{}}
		for _, name := range pkg.Scope().Names() {
			object := pkg.Scope().Lookup(name)
			if object.Exported() && !slices.Contains(notAPI, strings.TrimPrefix(pkg.Path(), m.path+"/")+"."+name) {
				p.declare(object)
			}
		}
		head := "package " + pkg.Name() + "\n\n"
		for _, name := range slices.Sorted(maps.Keys(p.imports)) {
			if path := p.imports[name]; strings.HasPrefix(path, m.path) && !m.isPublic(path) {
				return nil, fmt.Errorf("the API of %s names a type of %s, which no baseline can hold", pkg.Path(), path)
			}
			head += fmt.Sprintf("import %s %q\n", name, p.imports[name])
		}
		source, err := format.Source(append([]byte(head), p.Bytes()...))
		if err != nil {
			return nil, fmt.Errorf("%s: %w", pkg.Path(), err)
		}
		archive.Files = append(archive.Files, txtar.File{Name: pkg.Path(), Data: source})
	}
	return txtar.Format(&archive), nil
}

// A printer writes what another module can see of one package.
type printer struct {
	bytes.Buffer
	pkg     *types.Package
	imports map[string]string // by the name that they are given
}

func (p *printer) qualify(other *types.Package) string {
	if other == p.pkg {
		return ""
	}
	name := other.Name()
	for p.imports[name] != "" && p.imports[name] != other.Path() {
		name += "_"
	}
	p.imports[name] = other.Path()
	return name
}

func (p *printer) text(t types.Type) string { return types.TypeString(t, p.qualify) }

func (p *printer) signature(f types.Object) string {
	return f.Name() + strings.TrimPrefix(p.text(f.Type()), "func")
}

func (p *printer) declare(object types.Object) {
	switch object := object.(type) {
	case *types.Const:
		typeName := p.text(object.Type())
		if strings.HasPrefix(typeName, "untyped") {
			typeName = ""
		}
		fmt.Fprintf(p, "const %s %s = %s\n", object.Name(), typeName, object.Val().ExactString())
	case *types.Var:
		fmt.Fprintf(p, "var %s %s\n", object.Name(), p.text(object.Type()))
	case *types.Func:
		fmt.Fprintf(p, "func %s\n", p.signature(object))
	case *types.TypeName:
		p.declareType(object)
	}
}

func (p *printer) declareType(name *types.TypeName) {
	if name.IsAlias() {
		fmt.Fprintf(p, "type %s = %s\n", name.Name(), p.text(types.Unalias(name.Type())))
		return
	}
	switch under := name.Type().Underlying().(type) {
	case *types.Interface:
		fmt.Fprintf(p, "type %s interface {\n", name.Name())
		for method := range under.Methods() {
			fmt.Fprintln(p, p.signature(method))
		}
		p.WriteString("}\n")
		return
	case *types.Struct:
		p.declareStruct(name.Name(), under)
	default:
		fmt.Fprintln(p, "type", name.Name(), p.text(under))
	}
	onValue := types.NewMethodSet(name.Type())
	for selection := range types.NewMethodSet(types.NewPointer(name.Type())).Methods() {
		if method := selection.Obj(); method.Exported() {
			receiver := name.Name()
			if onValue.Lookup(nil, method.Name()) == nil {
				receiver = "*" + receiver
			}
			fmt.Fprintf(p, "func (%s) %s\n", receiver, p.signature(method))
		}
	}
}

// declareStruct writes the exported fields, and a stand-in for each unexported struct that promotes some.
func (p *printer) declareStruct(name string, s *types.Struct) {
	standIns := map[string]*types.Struct{}
	fmt.Fprintf(p, "type %s struct {\n", name)
	for field := range s.Fields() {
		switch inner, isStruct := pointee(field.Type()).Underlying().(*types.Struct); {
		case field.Exported() && field.Embedded():
			fmt.Fprintln(p, p.text(field.Type()))
		case field.Exported():
			fmt.Fprintln(p, field.Name(), p.text(field.Type()))
		case field.Embedded() && isStruct && slices.ContainsFunc(slices.Collect(inner.Fields()), (*types.Var).Exported):
			standIns[field.Name()+"In"+name] = inner
			fmt.Fprintf(p, "*%sIn%s\n", field.Name(), name)
		}
	}
	if !types.Comparable(s) {
		p.WriteString("_ [0]func() // not comparable\n")
	}
	p.WriteString("}\n")
	for _, standIn := range slices.Sorted(maps.Keys(standIns)) {
		p.declareStruct(standIn, standIns[standIn])
	}
}

func pointee(t types.Type) types.Type {
	if pointer, ok := t.(*types.Pointer); ok {
		return pointer.Elem()
	}
	return t
}
