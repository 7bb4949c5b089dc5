package main

import (
	"os"
	"path/filepath"
	"strings"
	"testing"
)

const released = `package tcp

import "time"

type Machine struct{ Inner int }
type Config struct { Delay time.Duration; base }
type base struct{ Promoted int }
func (base) Close() error { return nil }
type Controller interface{ Window() int }
const Limit = 10
func Open(Config) {}
`

func write(t *testing.T, path, text string) {
	if err := os.MkdirAll(filepath.Dir(path), 0o777); err != nil {
		t.Fatal(err)
	}
	if err := os.WriteFile(path, []byte(text), 0o666); err != nil {
		t.Fatal(err)
	}
}

func TestChangesAreNamed(t *testing.T) {
	root := t.TempDir()
	source, file := filepath.Join(root, "tcp", "tcp.go"), filepath.Join(root, "api.txt")
	write(t, filepath.Join(root, "go.mod"), "module example.com/m\n\ngo 1.26\n")
	write(t, source, released)
	write(t, filepath.Join(root, "tun", "tun.go"), "package tun\n")
	m, err := loadModule(root)
	if err != nil {
		t.Fatal(err)
	}
	text, err := baselineOf(m)
	if err != nil {
		t.Fatal(err)
	}
	write(t, file, string(text))
	for _, c := range []struct{ old, new, want string }{
		{"Inner int", "", ""},
		{"Promoted int", "Promoted, Added int", ""},
		{"Promoted int", "", "Config.Promoted: removed"},
		{"Promoted int", "Promoted int; list []int", "comparable"},
		{"Close()", "Shut()", "Close: removed"},
		{"time.Duration", "time.Month", "Config.Delay: changed"},
		{"Window() int", "Window() int; Rate() int", "Controller.Rate: added"},
		{"Limit = 10", "Limit = 11", "Limit: value changed"},
		{"Open(Config)", "Open(Config, ...int)", "Open: changed"},
		{"package tcp", "package main", "example.com/m/tcp: removed"},
	} {
		write(t, source, strings.Replace(released, c.old, c.new, 1))
		err := run([]string{"check", root, file})
		if (err == nil) != (c.want == "") || err != nil && !strings.Contains(err.Error(), c.want) {
			t.Errorf("%q to %q: got %v, want %q", c.old, c.new, err, c.want)
		}
	}
}
