package bench

import (
	"fmt"
	"io"
	"net"
	"strings"
	"testing"

	"github.com/utcp-stack/utcp/internal/tool/units"
)

// scripted is a connection that delivers the texts, each in reads of its own.
func scripted(texts ...string) io.ReadWriter {
	var readers []io.Reader
	for _, text := range texts {
		readers = append(readers, strings.NewReader(text))
	}
	return struct {
		io.Reader
		io.Writer
	}{io.MultiReader(readers...), io.Discard}
}

func TestOnlyThePageCountsAsAResponse(t *testing.T) {
	good := fmt.Sprintf("HTTP/1.1 200 OK\r\nDate: 1\r\nContent-Length: %d\r\n\r\n%s", pageSize, pattern(pageSize))
	f, err := newFetcher(scripted(good, strings.Replace(good, "Date: 1", "Date: 2", 1)))
	if err != nil || f.fetch() != nil {
		t.Fatalf("a good response was refused: %v", err)
	}
	for name, bad := range map[string]string{
		"an error":       strings.Replace(good, "200", "500", 1),
		"a changed byte": good[:len(good)-1] + "!",
		"a short one":    good[:len(good)-1],
	} {
		if _, err := newFetcher(scripted(bad)); err == nil {
			t.Errorf("%s passed as the first response", name)
		}
		if f, err := newFetcher(scripted(good, bad)); err != nil || f.fetch() == nil {
			t.Errorf("%s passed as the second response, or the first failed: %v", name, err)
		}
	}
}

func TestAnEchoMustMatch(t *testing.T) {
	for back, matches := range map[string]bool{"abc": true, "abd": false, "ab": false} {
		if err := checkEcho(scripted(back), []byte("abc")); (err == nil) != matches {
			t.Errorf("%q: %v", back, err)
		}
	}
}

func TestTheSizesOfWrites(t *testing.T) {
	for _, c := range []struct {
		move  func(*worker, []net.Conn) error
		given units.Size
		want  int
	}{{flood, 0, 128 << 10}, {floodInRecords, 0, 16 << 10}, {floodInRecords, 100, 100}} {
		near, far := net.Pipe() // one read takes one write
		if err := c.move(&worker{Job: Job{Habits: Habits{WriteSize: c.given}}}, []net.Conn{near}); err != nil {
			t.Fatal(err)
		}
		if n, err := far.Read(make([]byte, 1<<20)); n != c.want {
			t.Errorf("a write of %d bytes, %v; want %d", n, err, c.want)
		}
		far.Close()
	}
}
