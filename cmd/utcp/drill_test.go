package main

import (
	"os"
	"path/filepath"
	"strings"
	"testing"
)

func TestDrill(t *testing.T) {
	const good = "../../internal/tool/drill/testdata/nagle.pkt"
	source, err := os.ReadFile(good)
	if err != nil {
		t.Fatal(err)
	}
	bad := filepath.Join(t.TempDir(), "bad.pkt")
	if err := os.WriteFile(bad, []byte(strings.Replace(string(source), "11:31(20)", "11:21(10)", 1)), 0o600); err != nil {
		t.Fatal(err)
	}
	for _, c := range []struct {
		args []string
		code int
		want []string
	}{
		{[]string{"--profile", "linux", "--ipv6", good}, 0, []string{"ok   " + good}},
		{[]string{bad, good}, exitFailure, []string{"bad.pkt:", "expected: 0.200000 > P. 11:21(10)", "sent: 0.200000 > P. 11:31(20)", "ok   ", "1 of 2"}},
		{[]string{"missing.pkt"}, exitFailure, []string{"FAIL open missing.pkt"}},
		{[]string{"--profile", "vegas", good}, exitUsage, []string{"unknown TCP profile"}},
		{nil, exitUsage, nil},
	} {
		var out strings.Builder
		if code := run(t.Context(), append([]string{"drill"}, c.args...), nil, &out, &out); code != c.code {
			t.Errorf("%v: exit code %d, want %d", c.args, code, c.code)
		}
		for _, want := range c.want {
			if !strings.Contains(out.String(), want) {
				t.Errorf("%v: no %q in:\n%s", c.args, want, &out)
			}
		}
	}
}
