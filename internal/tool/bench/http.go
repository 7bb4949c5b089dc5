package bench

import (
	"bufio"
	"bytes"
	"fmt"
	"io"
	"net"
	"net/http"
)

const (
	pageSize    = 4096
	pageRequest = "GET / HTTP/1.1\r\nHost: bench\r\n\r\n"
)

func servePages(w *worker) error {
	page := pattern(pageSize)
	go func() {
		w.failed <- http.Serve(w.listener, http.HandlerFunc(func(r http.ResponseWriter, _ *http.Request) {
			_, _ = r.Write(page) // the peer reports what it lacks
		}))
	}()
	return nil
}

func fetchPages(w *worker) error {
	conns := make([]net.Conn, w.Work.Conns)
	if err := w.dialAll(conns, func(net.Conn) error { return nil }); err != nil {
		return err
	}
	fetchers := make([]*fetcher, len(conns))
	w.repeat(0, func(l *lane) error { return l.time(fetchers[l.index].fetch) })
	return inParallel(len(conns), func(i int) (err error) {
		fetchers[i], err = newFetcher(conns[i])
		return err
	})
}

// A fetcher asks for the page again and again on one connection. It parses only the first response
// and compares the others with that, since an http.Client would cost more than the server does.
type fetcher struct {
	conn         io.ReadWriter
	request, buf []byte
	status, body []byte // of the first response, as they were sent; the date lies between them
}

func newFetcher(conn io.ReadWriter) (*fetcher, error) {
	f := &fetcher{conn: conn, request: []byte(pageRequest)}
	if _, err := conn.Write(f.request); err != nil {
		return nil, err
	}
	var first bytes.Buffer
	response, err := http.ReadResponse(bufio.NewReader(io.TeeReader(conn, &first)), nil)
	if err != nil {
		return nil, err
	}
	defer response.Body.Close()
	page, err := io.ReadAll(response.Body)
	if err != nil {
		return nil, err
	}
	if response.StatusCode != http.StatusOK || !bytes.Equal(page, pattern(pageSize)) {
		return nil, fmt.Errorf("the server answered %q with %d bytes that are not the page", response.Status, len(page))
	}
	f.status, _, _ = bytes.Cut(first.Bytes(), []byte("\r\n"))
	_, f.body, _ = bytes.Cut(first.Bytes(), []byte("\r\n\r\n"))
	f.buf = make([]byte, first.Len())
	return f, nil
}

func (f *fetcher) fetch() error {
	if _, err := f.conn.Write(f.request); err != nil {
		return err
	}
	if _, err := io.ReadFull(f.conn, f.buf); err != nil {
		return err
	}
	if !bytes.HasPrefix(f.buf, f.status) || !bytes.HasSuffix(f.buf, f.body) {
		return fmt.Errorf("a response differs from the first: it begins %.40q", f.buf)
	}
	return nil
}
