//go:build unix

package tun

import (
	"encoding/binary"
	"errors"
	"io"
	"os"
	"sync"
	"syscall"

	"golang.org/x/sys/unix"
)

const fdBatchSize = 32

// A utun puts the address family before each packet, in network order and by Darwin's numbers.
const (
	utunHeaderSize = 4
	utunIPv4       = 2
	utunIPv6       = 30
)

// An fdKind is what sets one packet descriptor apart from another.
type fdKind struct {
	name      string
	utun      bool
	seqpacket bool // the other end can hang up
}

// An fdDevice is a descriptor with one packet in each read and write, waited for in Go's poller.
type fdDevice struct {
	fixedDevice
	kind    fdKind
	file    *os.File
	raw     syscall.RawConn
	undo    undoList // run once the file is closed
	done    chan struct{}
	closing sync.Once

	// The arguments and results of the attempts are here, since a closure would be allocated for each.
	reading struct {
		sync.Mutex
		attempt   func(fd uintptr) (done bool)
		bufs      [][]byte
		sizes     []int
		offset, n int
		err       error
	}
	writing struct {
		sync.Mutex
		attempt func(fd uintptr) (done bool)
		packet  []byte
		err     error
	}

	in   []byte // under reading
	held []byte // a packet in in that has been read and not yet returned
	out  []byte // under writing: a packet behind a utun's header
}

// newFDDevice makes fd non-blocking, and works on a duplicate of it.
func newFDDevice(fd int, kind fdKind, mtu int) (*fdDevice, error) {
	dup, err := unix.FcntlInt(uintptr(fd), unix.F_DUPFD_CLOEXEC, 0)
	if err != nil {
		return nil, os.NewSyscallError("dup", err)
	}
	if err := unix.SetNonblock(dup, true); err != nil {
		unix.Close(dup)
		return nil, os.NewSyscallError("fcntl", err)
	}
	d := &fdDevice{
		fixedDevice: newFixedDevice(kind.name, mtu), kind: kind, file: os.NewFile(uintptr(dup), kind.name),
		done: make(chan struct{}), in: make([]byte, utunHeaderSize+maxMTU),
	}
	d.raw, _ = d.file.SyscallConn() // fails only for a nil file
	d.reading.attempt, d.writing.attempt = d.attemptRead, d.attemptWrite
	return d, nil
}

func (d *fdDevice) File() *os.File { return d.file }
func (d *fdDevice) BatchSize() int { return fdBatchSize }

// Read waits for one packet, and takes with it those that are there already.
func (d *fdDevice) Read(bufs [][]byte, sizes []int, offset int) (int, error) {
	r := &d.reading
	r.Lock()
	defer r.Unlock()
	r.bufs, r.sizes, r.offset = bufs, sizes, offset
	for {
		if err := d.await(d.raw.Read, r.attempt); err != nil {
			return 0, err
		}
		if !errors.Is(r.err, errNoPacket) {
			return r.n, r.err
		}
		pause(d.done)
	}
}

func (d *fdDevice) attemptRead(fd uintptr) bool {
	r := &d.reading
	r.n, r.err = d.readReady(int(fd), r.bufs, r.sizes, r.offset)
	return !errors.Is(r.err, unix.EAGAIN)
}

// readReady returns packets or an error, never both: a lasting error comes again in the next call.
func (d *fdDevice) readReady(fd int, bufs [][]byte, sizes []int, offset int) (n int, err error) {
	for ; n < len(bufs); n++ {
		if d.held == nil {
			if d.held, err = d.readPacket(fd); err != nil {
				break
			}
		}
		if len(d.held) > len(bufs[n])-offset {
			if err = errPacketTooLong; n == 0 {
				d.held = nil
			}
			break
		}
		sizes[n], d.held = copy(bufs[n][offset:], d.held), nil
	}
	if n > 0 {
		return n, nil
	}
	return 0, err
}

func (d *fdDevice) readPacket(fd int) ([]byte, error) {
	start := 0
	if d.kind.utun {
		start = utunHeaderSize
	}
	for range fdBatchSize {
		switch n, err := unix.Read(fd, d.in); {
		case errors.Is(err, unix.EAGAIN):
			return nil, err
		case errors.Is(err, unix.EINTR):
		case errors.Is(err, unix.ECONNREFUSED), errors.Is(err, unix.ECONNRESET), errors.Is(err, unix.EHOSTUNREACH):
			// This is news of a packet that was written. Others may be waiting behind it.
		case err != nil:
			return nil, os.NewSyscallError("read", err)
		case n > start:
			return d.in[start:n], nil
		}
	}
	if d.kind.seqpacket && hungUp(fd) {
		return nil, io.EOF
	}
	return nil, errNoPacket
}

// errNoPacket is a long run of reads with no packet, as from a socket that has been shut down.
var errNoPacket = errors.New("no packet")

// hungUp tells the end of a seqpacket socket from empty packets, which read the same.
func hungUp(fd int) bool {
	state := []unix.PollFd{{Fd: int32(fd), Events: unix.POLLIN | pollPeerClosed}}
	_, err := unix.Poll(state, 0)
	return err == nil && state[0].Revents&(unix.POLLHUP|pollPeerClosed) != 0
}

func (d *fdDevice) Write(bufs [][]byte, offset int) (sent int, err error) {
	d.writing.Lock()
	defer d.writing.Unlock()
	for _, buf := range bufs {
		switch failed := d.writePacket(d.frame(buf[offset:])); {
		case failed == nil:
			sent++
		case errors.Is(failed, os.ErrClosed):
			return sent, failed
		case err == nil:
			err = failed
		}
	}
	return sent, err
}

func (d *fdDevice) frame(packet []byte) []byte {
	if !d.kind.utun {
		return packet
	}
	family := uint32(utunIPv4)
	if len(packet) > 0 && packet[0]>>4 == 6 {
		family = utunIPv6
	}
	d.out = append(binary.BigEndian.AppendUint32(d.out[:0], family), packet...)
	return d.out
}

// write is a variable so that tests can play a kernel that says ENOBUFS.
var write = unix.Write

func (d *fdDevice) writePacket(packet []byte) error {
	w := &d.writing
	w.packet = packet
	for {
		if err := d.await(d.raw.Write, w.attempt); err != nil {
			return err
		}
		// ENOBUFS is how Darwin and the BSDs say that the peer's buffer is full. They signal no end to it.
		if !errors.Is(w.err, unix.ENOBUFS) && !errors.Is(w.err, unix.EINTR) {
			return os.NewSyscallError("write", w.err)
		}
		if !pause(d.done) {
			return os.ErrClosed
		}
	}
}

func (d *fdDevice) attemptWrite(fd uintptr) bool {
	w := &d.writing
	_, w.err = write(int(fd), w.packet)
	return !errors.Is(w.err, unix.EAGAIN)
}

// await calls try, through the file's Read or Write, until it reports that it is done.
func (d *fdDevice) await(call func(func(uintptr) bool) error, try func(fd uintptr) bool) error {
	for {
		err := call(try)
		if err == nil || errors.Is(err, os.ErrDeadlineExceeded) {
			return err
		}
		// The file is closed, or Go's poller has seen an error on it, which only trying will name.
		done := false
		if d.raw.Control(func(fd uintptr) { done = try(fd) }) != nil || !done && !pause(d.done) {
			return os.ErrClosed
		}
		if done {
			return nil
		}
	}
}

func (d *fdDevice) Close() (err error) {
	d.closing.Do(func() {
		close(d.done)
		close(d.events)
		err = d.file.Close() // it waits for the calls under way
		d.undo.run()
	})
	return err
}
