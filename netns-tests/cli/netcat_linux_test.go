package cli

import (
	"bytes"
	"errors"
	"io"
	"net"
	"os"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/utcp-stack/utcp/internal/tool/capture"
)

func TestDialCarriesBothWaysAtOnce(t *testing.T) {
	l := attached(t, lanMode)
	listener := l.listen(":9000")
	dial := l.command("dial " + farIP6 + " 9000 --stats --pcap echo.pcap")
	dial.Stdin = bytes.NewReader(upload)
	dial.start()
	c := l.accept(listener)
	_, err := io.Copy(struct{ io.Writer }{c}, c)
	must(t, err, c.Close())
	dial.wait(0, "sent           8388621 bytes", "received       8388621 bytes", "retransmitted", "dropped")
	wantSame(t, "the echo", dial.stdout.Bytes(), upload)
	l.wantCaptured("echo.pcap", len(upload))
}

// wantCaptured checks that a capture is whole, and has a flow of at least that many bytes.
func (l *lab) wantCaptured(name string, size int) {
	l.t.Helper()
	c, err := capture.Read(bytes.NewReader(l.read(name)))
	must(l.t, err)
	if got := int(c.Flows[c.Busiest()].Bytes); got < size || len(c.Warnings) > 0 {
		l.t.Errorf("the capture has %d bytes of %d, and the warnings %q", got, size, c.Warnings)
	}
}

func wantReset(t *testing.T, c net.Conn) {
	t.Helper()
	if _, err := io.Copy(io.Discard, c); !errors.Is(err, syscall.ECONNRESET) {
		t.Errorf("the peer got %v, want a reset", err)
	}
}

func TestSignalWhileStdinBlocks(t *testing.T) {
	l := attached(t, natMode)
	listener := l.listen(":9000")
	for signal, code := range map[os.Signal]int{syscall.SIGINT: 130, syscall.SIGTERM: 143} {
		stdin, input := l.pipe()
		dial := l.command("dial " + farIP + " 9000 --pcap cut.pcap --stats")
		dial.Stdin = stdin
		dial.start()
		c := l.accept(listener)
		write(t, input, []byte("hello"))
		_, err := io.ReadFull(c, make([]byte, 5))
		must(t, err, dial.Process.Signal(signal))
		dial.wait(code, "5 bytes")
		wantReset(t, c)
		l.wantCaptured("cut.pcap", 5)
	}
}

func TestStdoutThatBlocksOrCloses(t *testing.T) {
	l := attached(t, natMode)
	l.serveWeb()
	listener := l.listen(":9000")
	for _, line := range []string{"dial " + farIP + " 9000", "get " + farIP + "/file"} {
		for _, closes := range []bool{false, true} {
			output, stdout := l.pipe()
			p := l.command(line + " --pcap cut.pcap")
			p.Stdout = stdout
			p.start()
			stdout.Close()
			if strings.HasPrefix(line, "dial") {
				go l.accept(listener).Write(download) //nolint:errcheck // it is meant to be cut short
			}
			_, err := io.ReadFull(output, make([]byte, 1000))
			must(t, err)
			if closes {
				output.Close()
				p.wait(141)
			} else {
				p.interrupt()
			}
			if p.said != "" {
				t.Errorf("%s said %q", line, p.said)
			}
			l.wantCaptured("cut.pcap", 1000)
		}
	}
}

func TestDialFailures(t *testing.T) {
	l := attached(t, natMode)
	listener := l.listen(":9000")
	line := "dial " + farIP + " 9000"

	dial := l.command(line)
	dial.Stdin = bytes.NewReader(upload)
	dial.start()
	c := l.accept(listener)
	_, err := c.Read(make([]byte, 1))
	must(t, err, c.SetLinger(0), c.Close())
	dial.wait(1, "reset")

	dial = l.command(line)
	dial.Stdin, err = os.Open(l.dir)
	must(t, err)
	dial.run(1, "is a directory")
	wantReset(t, l.accept(listener))

	l.command(line+" --timeout 200ms").run(1, "no data has moved for 200")
	l.command("dial "+farIP+" 9 --pcap /dev/full").run(1, "refused", "the capture is incomplete")
}

func TestUDP(t *testing.T) {
	l := attached(t, lanMode)
	far, err := l.far.ListenPacket("udp", farIP+":9000")
	must(t, err)
	defer far.Close()
	must(t, far.SetDeadline(time.Now().Add(patience)))
	buf := make([]byte, 100)
	for _, line := range []string{"dial -u " + farIP + " 9000", "listen -u " + lanIP + " 9000"} {
		output, stdout := l.pipe()
		p := l.command(line)
		p.Stdin, p.Stdout = strings.NewReader("ping"), stdout
		p.start()
		stdout.Close()
		want := "pong"
		if strings.HasPrefix(line, "listen") {
			p.await("Listening on ")
			_, err = far.WriteTo([]byte("first"), &net.UDPAddr{IP: net.ParseIP(lanIP), Port: 9000})
			must(t, err)
			want = "firstpong"
		}
		n, from, err := far.ReadFrom(buf)
		must(t, err)
		wantSame(t, line+": input", buf[:n], []byte("ping"))
		_, err = far.WriteTo([]byte("pong"), from)
		must(t, err)
		wantSame(t, line+": output", readAll(t, io.LimitReader(output, int64(len(want)))), []byte(want))
		p.interrupt()
	}
	l.command("dial -u " + farIP + " 9000 --timeout 50ms").run(0)
	l.command("listen -u 9000 --timeout 50ms").run(1, "waiting for a datagram")
	refused := l.command("dial -u " + farIP + " 9")
	refused.Stdin = strings.NewReader("ping")
	refused.run(1, "connection refused")
}
