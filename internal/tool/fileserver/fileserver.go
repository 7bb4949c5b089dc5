// Package fileserver serves the files of one directory over HTTP, and nothing outside it.
package fileserver

import (
	"context"
	"errors"
	"io/fs"
	"net"
	"net/http"
	"os"
	"time"

	"go.uber.org/zap"
)

// Serve answers requests on l until ctx ends or l fails, and closes its connections.
func Serve(ctx context.Context, l net.Listener, root *os.Root, log *zap.Logger) error {
	errorLog, err := zap.NewStdLogAt(log, zap.WarnLevel)
	if err != nil {
		return err
	}
	server := &http.Server{
		Handler:           handler(root, log),
		ErrorLog:          errorLog,
		ReadHeaderTimeout: 30 * time.Second,
		IdleTimeout:       2 * time.Minute,
	}
	defer server.Close()
	defer context.AfterFunc(ctx, func() { server.Close() })()
	return server.Serve(l)
}

func handler(root *os.Root, log *zap.Logger) http.Handler {
	files := http.FileServer(confined{root})
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		log.Info("request", zap.String("from", r.RemoteAddr), zap.String("method", r.Method), zap.String("path", r.URL.EscapedPath()))
		if r.Method != http.MethodGet && r.Method != http.MethodHead {
			w.Header().Set("Allow", "GET, HEAD")
			http.Error(w, "405 Method Not Allowed", http.StatusMethodNotAllowed)
			return
		}
		files.ServeHTTP(w, r)
	})
}

// confined is used in place of Root.FS, which refuses names that are not UTF-8.
type confined struct{ root *os.Root }

func (c confined) Open(name string) (http.File, error) {
	name = "." + name // the file server's names start with a slash
	info, err := c.root.Stat(name)
	switch {
	case errors.Is(err, fs.ErrPermission):
		return nil, err
	case err != nil: // such as a link that leads out, whose target is not the client's business
		return nil, fs.ErrNotExist
	case !info.Mode().IsRegular() && !info.IsDir(): // opening a pipe would block for ever
		return nil, fs.ErrPermission
	}
	file, err := c.root.Open(name)
	if err != nil {
		return nil, err
	}
	return file, nil
}
