// Package compat is for the tests that hold the commands to what each release offered.
//
// A release has a folder in releases, which the script record fills. The check of the Go API is the
// command in the folder api.
package compat

import (
	"encoding/json"
	"fmt"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"
)

// Recording returns the folder of the release that is being recorded, or "" in an ordinary run.
func Recording() string { return os.Getenv("UTCP_RECORD_RELEASE") }

// Releases returns the folder of every release.
func Releases(t *testing.T) []string {
	t.Helper()
	for up := range 5 {
		dirs, _ := filepath.Glob(strings.Repeat("../", up) + "scripts/compat/releases/*") // the pattern is sound
		if len(dirs) > 0 {
			return dirs
		}
	}
	t.Fatal("scripts/compat/releases has no release")
	return nil
}

// Facts are what a program may rely on: a type for each name.
type Facts map[string]string

// Hold fails the test for each fact in that file of any release that no longer holds. While a release
// is being recorded, it writes the file.
func (f Facts) Hold(t *testing.T, file string) {
	t.Helper()
	if dir := Recording(); dir != "" {
		var text []byte
		for _, name := range slices.Sorted(maps.Keys(f)) {
			text = fmt.Appendf(text, "%s: %s\n", name, f[name])
		}
		if err := os.WriteFile(filepath.Join(dir, file), text, 0o666); err != nil {
			t.Fatal(err)
		}
		return
	}
	for _, dir := range Releases(t) {
		text, err := os.ReadFile(filepath.Join(dir, file))
		if err != nil || len(text) == 0 {
			t.Fatalf("%s has nothing in %s: %v", dir, file, err)
		}
		for _, broken := range f.broken(string(text)) {
			t.Errorf("since release %s, %s", filepath.Base(dir), broken)
		}
	}
}

func (f Facts) broken(released string) (list []string) {
	for line := range strings.Lines(released) {
		name, was, _ := strings.Cut(strings.TrimSpace(line), ": ")
		if now, ok := f[name]; !ok {
			list = append(list, name+" has been removed")
		} else if now != was {
			list = append(list, fmt.Sprintf("%s has changed from %s to %s", name, was, now))
		}
	}
	return list
}

// Flags returns cmd and the commands under it that are not hidden, with their aliases, flags and
// shorthands.
func Flags(cmd *cobra.Command) Facts {
	path := cmd.CommandPath()
	f := Facts{path: "command"}
	for _, alias := range cmd.Aliases {
		f[strings.TrimSuffix(path, cmd.Name())+alias] = "command"
	}
	cmd.InitDefaultHelpFlag()
	cmd.InitDefaultVersionFlag()
	add := func(flag *pflag.Flag) {
		kind := flag.Value.Type()
		if flag.NoOptDefVal != "" {
			kind += " with no argument"
		}
		f[path+" --"+flag.Name] = kind
		if flag.Shorthand != "" {
			f[path+" -"+flag.Shorthand] = "--" + flag.Name
		}
	}
	cmd.LocalFlags().VisitAll(add)
	cmd.InheritedFlags().VisitAll(add)
	for _, sub := range cmd.Commands() {
		if !sub.Hidden {
			maps.Copy(f, Flags(sub))
		}
	}
	return f
}

// AddJSON adds the path of every key in a document, after name. The elements of an array share one
// path, unless they differ in the key "workload".
func (f Facts) AddJSON(name string, document []byte) error {
	var value any
	if err := json.Unmarshal(document, &value); err != nil {
		return fmt.Errorf("%s: %w", name, err)
	}
	f.addValue(name+" ", value)
	return nil
}

func (f Facts) addValue(path string, value any) {
	switch value := value.(type) {
	case map[string]any:
		f[strings.TrimSpace(path)] = "object"
		for key, inner := range value {
			f.addValue(path+"."+key, inner)
		}
	case []any:
		f[path] = "array"
		for _, element := range value {
			object, _ := element.(map[string]any)
			workload, _ := object["workload"].(string)
			f.addValue(path+"["+workload+"]", element)
		}
	case string:
		f[path] = "string"
	case bool:
		f[path] = "boolean"
	default: // null is how the outputs write a number that was not measured
		f[path] = "number"
	}
}
