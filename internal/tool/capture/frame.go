package capture

import (
	"bufio"
	"errors"
	"fmt"
	"io"
	"time"
)

// A frame is one captured packet. Its data is valid until the next is read.
type frame struct {
	at       time.Duration // since 1970; never negative, so that differences cannot overflow
	untimed  bool
	linkType uint16
	device   uint32 // the pcapng interface
	data     []byte
	length   uint32 // on the wire
}

// A frameReader returns io.EOF at the clean end of a file, and only there.
type frameReader interface {
	next() (frame, error)
}

// A source reads records of any length into a buffer of fixed size.
type source struct {
	in   *bufio.Reader
	head [24]byte
	kept [keptBytes]byte
}

// header reads the n bytes that open a record, before which the file may end.
func (s *source) header(n int) ([]byte, error) {
	_, err := io.ReadFull(s.in, s.head[:n])
	return s.head[:n], err
}

// body consumes n bytes and returns the first of them.
func (s *source) body(n uint32) ([]byte, error) {
	if n > maxRecord {
		return nil, damaged("a record claims to be %d bytes long", n)
	}
	kept := s.kept[:min(n, keptBytes)]
	_, err := io.ReadFull(s.in, kept)
	if err == nil {
		_, err = s.in.Discard(int(n) - len(kept))
	}
	return kept, midRecord(err)
}

// midRecord turns the end of the file into a cut.
func midRecord(err error) error {
	if errors.Is(err, io.EOF) {
		return io.ErrUnexpectedEOF
	}
	return err
}

func damaged(format string, args ...any) error {
	return fmt.Errorf("the file is damaged: "+format, args...)
}
