// Command api holds the public packages to what a release offered, with apidiff. It is a module of
// its own so that utcp does not depend on that.
//
//	api print ROOT          prints the API of the module in ROOT, as a baseline
//	api check ROOT FILE...  fails if that module has removed or changed anything in these baselines
//
// A baseline is Go declarations with no bodies. Unlike the compiler's export data, which apidiff's own
// command stores, every later toolchain can read it, and so can a reviewer.
package main

import (
	"errors"
	"fmt"
	"os"
	"slices"

	"golang.org/x/exp/apidiff"
)

func main() {
	if err := run(os.Args[1:]); err != nil {
		fmt.Fprintln(os.Stderr, err)
		os.Exit(1)
	}
}

func run(args []string) error {
	printing := len(args) == 2 && args[0] == "print"
	if !printing && (len(args) < 3 || args[0] != "check") {
		return errors.New("usage: api check ROOT FILE..., or api print ROOT")
	}
	m, err := loadModule(args[1])
	if err != nil {
		return err
	}
	if printing {
		text, err := baselineOf(m)
		if err == nil {
			_, err = os.Stdout.Write(text)
		}
		return err
	}
	for _, file := range args[2:] {
		err = errors.Join(err, check(m, file))
	}
	return err
}

func check(m *module, file string) error {
	text, err := os.ReadFile(file)
	if err != nil {
		return err
	}
	changes, err := compare(m, text)
	if err != nil {
		return fmt.Errorf("%s: %w", file, err)
	}
	for _, change := range changes {
		if !change.Compatible {
			err = errors.Join(err, fmt.Errorf("%s: %s", file, change.Message))
		}
	}
	return err
}

func compare(m *module, baseline []byte) ([]apidiff.Change, error) {
	old, err := m.parseBaseline(baseline)
	if err != nil {
		return nil, err
	}
	return apidiff.ModuleChanges(&apidiff.Module{Path: m.path, Packages: old}, &apidiff.Module{Path: m.path, Packages: m.public}).Changes, nil
}

// baselineOf also proves the baseline whole: apidiff may find nothing but notAPI between it and m.
func baselineOf(m *module) ([]byte, error) {
	text, err := printBaseline(m)
	if err != nil {
		return nil, err
	}
	changes, err := compare(m, text)
	for _, change := range changes {
		if !slices.ContainsFunc(notAPI, func(name string) bool { return change.Message == "./"+name+": added" }) {
			err = errors.Join(err, fmt.Errorf("the baseline would be wrong about %s", change.Message))
		}
	}
	return text, err
}
