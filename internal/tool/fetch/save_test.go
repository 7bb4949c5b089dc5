//go:build unix

package fetch

import (
	"errors"
	"io"
	"os"
	"path/filepath"
	"strings"
	"testing"
)

func TestSaveReplacesTheTargetOfALinkAndKeepsItsMode(t *testing.T) {
	dir := t.TempDir()
	target, link := filepath.Join(dir, "target"), filepath.Join(dir, "link")
	if err := errors.Join(os.WriteFile(target, []byte("older"), 0o600), os.Symlink("target", link)); err != nil {
		t.Fatal(err)
	}
	err := Save(link, func(w io.Writer) error {
		_, err := io.WriteString(w, "new")
		if meanwhile, _ := os.ReadFile(target); string(meanwhile) != "older" {
			t.Errorf("during the download the file holds %q", meanwhile)
		}
		return err
	})
	got, _ := os.ReadFile(target)
	info, _ := os.Stat(target)
	if err != nil || string(got) != "new" || info.Mode() != 0o600 {
		t.Errorf("%v: the file holds %q with mode %v", err, got, info.Mode())
	}
}

func TestSaveRefusesBeforeDownloading(t *testing.T) {
	dir := t.TempDir()
	for path, want := range map[string]string{dir: "is a directory", dir + "/none/file": "no such file", dir + "/none/": "no such file"} {
		err := Save(path, func(io.Writer) error { t.Errorf("%s: downloaded", path); return nil })
		if err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%s: got %v, want %q", path, err, want)
		}
	}
}
