package fileserver

import (
	"errors"
	"net/http/httptest"
	"os"
	"strings"
	"syscall"
	"testing"

	"go.uber.org/zap"
)

func TestServesOnlyFilesInsideTheRoot(t *testing.T) {
	dir := t.TempDir()
	t.Chdir(dir)
	err := errors.Join(os.MkdirAll("public/sub", 0o755), os.WriteFile("secret", []byte("SECRET"), 0o644),
		os.WriteFile("public/file", []byte("plain"), 0o644), os.WriteFile("public/caf\xe9", []byte("latin"), 0o644),
		os.WriteFile(`public/sub/a:<b>"?`, []byte("marked"), 0o644), syscall.Mkfifo("public/pipe", 0o644),
		os.Symlink("../file", "public/sub/in"), os.Symlink("../secret", "public/out"), os.Symlink("..", "public/up"),
		os.Symlink(dir+"/secret", "public/absolute"), os.Symlink("../../secret", "public/sub/index.html"))
	root, openErr := os.OpenRoot("public")
	if err != nil || openErr != nil {
		t.Fatal(err, openErr)
	}
	defer root.Close()
	for request, want := range map[string]struct {
		code int
		body string
	}{
		"GET /file":                {200, "plain"},
		"GET /sub/in":              {200, "plain"},
		"GET /caf%E9":              {200, "latin"},
		"GET /sub/":                {200, `<a href="./a:%3Cb%3E%22%3F">a:&lt;b&gt;&#34;?</a>`},
		"GET /sub/a:%3Cb%3E%22%3F": {200, "marked"},
		"GET /out":                 {404, ""},
		"GET /absolute":            {404, ""},
		"GET /up/":                 {404, ""},
		"GET /up/secret":           {404, ""},
		"GET /../secret":           {404, ""},
		"GET /%2e%2e%2fsecret":     {404, ""},
		"GET /pipe":                {403, ""},
		"PUT /file":                {405, ""},
	} {
		method, path, _ := strings.Cut(request, " ")
		w := httptest.NewRecorder()
		handler(root, zap.NewNop()).ServeHTTP(w, httptest.NewRequest(method, path, nil))
		if body := w.Body.String(); w.Code != want.code || !strings.Contains(body, want.body) || strings.Contains(body, "SECRET") {
			t.Errorf("%s: %d %q, want %v", request, w.Code, body, want)
		}
	}
}
