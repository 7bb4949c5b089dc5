//go:build unix

package tun

import (
	"errors"
	"fmt"
	"io"
	"os"
	"runtime"
	"strings"
	"sync/atomic"
	"testing"

	"golang.org/x/sys/unix"
)

func socketpair(t *testing.T, socketType int) (int, int) {
	fds, err := unix.Socketpair(unix.AF_UNIX, socketType, 0)
	if errors.Is(err, unix.EPROTONOSUPPORT) {
		t.Skip("this system has no such socket")
	}
	must(t, err)
	return fds[0], fds[1]
}

func mustAdopt(t *testing.T, fd, mtu int) Device {
	t.Helper()
	dev, err := FromFD(fd, mtu)
	must(t, err)
	t.Cleanup(func() { dev.Close() })
	return dev
}

func eachSocketpair(t *testing.T, test func(t *testing.T, a, b int)) {
	for name, socketType := range map[string]int{"datagram": unix.SOCK_DGRAM, "seqpacket": unix.SOCK_SEQPACKET} {
		t.Run(name, func(t *testing.T) {
			a, b := socketpair(t, socketType)
			test(t, a, b)
		})
	}
}

func nonblocking(t *testing.T, fd int) bool {
	mode, err := unix.FcntlInt(uintptr(fd), unix.F_GETFL, 0)
	must(t, err)
	return mode&unix.O_NONBLOCK != 0
}

func TestSocketpairCarriesPackets(t *testing.T) {
	eachSocketpair(t, func(t *testing.T, left, right int) {
		a, b := mustAdopt(t, left, 0), mustAdopt(t, right, 9000)
		mtuA, errA := a.MTU()
		mtuB, errB := b.MTU()
		if must(t, errA, errB); mtuA != 1500 || mtuB != 9000 {
			t.Errorf("the MTUs are %d and %d", mtuA, mtuB)
		}
		wantPipeResult(t, 5, nil)(send(a, "one", "", "", strings.Repeat("x", 2010), "two"))
		expect(t, b, "one")
		expectError(t, b, io.ErrShortBuffer)
		expect(t, b, "two")

		ended := make(chan struct{})
		go func() { expectError(t, b, os.ErrClosed); close(ended) }()
		must(t, b.Close(), b.Close())
		<-ended
		wantPipeResult(t, 0, os.ErrClosed)(send(b, "late"))
	})
}

func TestSeqpacketEndComesAfterItsPackets(t *testing.T) {
	left, right := socketpair(t, unix.SOCK_SEQPACKET)
	a, b := mustAdopt(t, left, 0), mustAdopt(t, right, 0)
	wantPipeResult(t, 1, nil)(send(b, "never read")) // which makes the close a reset
	wantPipeResult(t, 4, nil)(send(a, "one", "", "", "two"))
	must(t, a.Close())
	expect(t, b, "one", "two")
	expectError(t, b, io.EOF)
}

// onWrite replaces the system call.
func onWrite(t *testing.T, f func(fd int, b []byte) (int, error)) {
	write = f
	t.Cleanup(func() { write = unix.Write })
}

func TestFullSocketSlowsTheWriter(t *testing.T) {
	var packets []string
	for i := range 500 {
		packets = append(packets, fmt.Sprintf("%1000d", i))
	}
	for _, says := range []error{unix.EAGAIN, unix.ENOBUFS} {
		eachSocketpair(t, func(t *testing.T, left, right int) {
			var full atomic.Bool
			onWrite(t, func(fd int, b []byte) (int, error) {
				n, err := unix.Write(fd, b)
				if errors.Is(err, unix.EAGAIN) || errors.Is(err, unix.ENOBUFS) {
					full.Store(true)
					return n, says
				}
				return n, err
			})
			a, b := mustAdopt(t, left, 0), mustAdopt(t, right, 0)
			fill := func() chan error {
				full.Store(false)
				result := make(chan error, 1)
				go func() { _, err := send(a, packets...); result <- err }()
				for !full.Load() && len(result) == 0 {
					runtime.Gosched()
				}
				if !full.Load() {
					t.Fatal("the socket never filled")
				}
				return result
			}
			result := fill()
			expect(t, b, packets...)
			must(t, <-result)
			result = fill()
			if must(t, a.Close()); !errors.Is(<-result, os.ErrClosed) {
				t.Error("Close did not end the Write")
			}
		})
	}
}

func TestRefusedPacketSparesTheRest(t *testing.T) {
	left, right := socketpair(t, unix.SOCK_DGRAM)
	must(t, unix.SetsockoptInt(left, unix.SOL_SOCKET, unix.SO_SNDBUF, 4096))
	a, b := mustAdopt(t, left, 0), mustAdopt(t, right, 0)
	wantPipeResult(t, 2, unix.EMSGSIZE)(send(a, "one", strings.Repeat("x", 60000), "two"))
	expect(t, b, "one", "two")
}

func TestUtunFraming(t *testing.T) {
	left, right := socketpair(t, unix.SOCK_DGRAM)
	defer unix.Close(left)
	utun, err := newFDDevice(left, fdKind{utun: true}, 0)
	must(t, err)
	defer utun.Close()
	kernel := mustAdopt(t, right, 0)
	const v4, v6 = "\x45four", "\x60six"
	wantPipeResult(t, 2, nil)(utun.Write([][]byte{[]byte(v4), []byte(v6)}, 0))
	expect(t, kernel, "\x00\x00\x00\x02"+v4, "\x00\x00\x00\x1e"+v6)
	wantPipeResult(t, 4, nil)(send(kernel, "\x00\x00\x00\x1e"+v6, "\x00\x00", "\x00\x00\x00\x02", "\x00\x00\x00\x02"+v4))
	expect(t, utun, v6, v4)
}

func TestSharedSocketKeepsItsBlockingMode(t *testing.T) {
	for _, was := range []bool{false, true} {
		left, right := socketpair(t, unix.SOCK_DGRAM)
		shared, err := unix.Dup(left)
		must(t, err, unix.SetNonblock(left, was), mustAdopt(t, left, 0).Close())
		if nonblocking(t, shared) != was {
			t.Errorf("non-blocking mode was %v, and has changed", was)
		}
		must(t, unix.Close(shared))
		if _, err := unix.Write(right, []byte("x")); err == nil {
			t.Error("a descriptor of the socket is still open")
		}
		must(t, unix.Close(right))
	}
}

func TestDescriptorsThatCarryNoPackets(t *testing.T) {
	stream, other := socketpair(t, unix.SOCK_STREAM)
	defer unix.Close(other)
	var pipe [2]int
	errPipe := unix.Pipe(pipe[:])
	defer unix.Close(pipe[1])
	file, errFile := unix.Open(t.TempDir()+"/file", unix.O_RDWR|unix.O_CREAT, 0o600)
	null, errNull := unix.Open(os.DevNull, unix.O_RDWR, 0)
	lonely, errLonely := unix.Socket(unix.AF_UNIX, unix.SOCK_DGRAM, 0)
	must(t, errPipe, errFile, errNull, errLonely)
	for want, fd := range map[string]int{"a stream socket": stream, "a pipe": pipe[0], "a file": file, "TUN": null, "no peer": lonely} {
		if _, err := FromFD(fd, 1500); err == nil || !strings.Contains(err.Error(), want) || nonblocking(t, fd) {
			t.Errorf("got %v, want %q and the descriptor as it was", err, want)
		}
		must(t, unix.Close(fd))
	}
	if _, err := FromFD(-1, 0); !errors.Is(err, unix.EBADF) {
		t.Error(err)
	}
}
