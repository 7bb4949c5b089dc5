// Package capture reads pcap and pcapng files into TCP flows, and turns a flow
// into an arm of a time-sequence figure.
//
// It parses the files itself because gopacket's readers keep link types in
// eight bits and allocate whatever a length field asks for, and its decoders
// reject headers that a short snap length has cut.
package capture

import (
	"bufio"
	"bytes"
	"compress/gzip"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"net/http"
	"slices"
	"strings"
)

// Limits on what a file can make Read do. docs/plot.md states them.
const (
	maxEvents      = 4_000_000 // TCP packets and SACK blocks
	maxConnections = 250_000
	maxInterfaces  = 65_536    // in one pcapng section
	maxRecord      = 128 << 20 // a longer record is taken for damage
	keptBytes      = 16 << 10  // of each record; headers are all that matter
)

// A Capture is the TCP traffic of one file.
type Capture struct {
	// Flows holds each direction of a connection that carried data, in the
	// order in which the connections appear. It is never empty.
	Flows []*Flow
	// Warnings says what was left out, and why.
	Warnings []string
}

// Busiest returns the index of the flow that sent the most bytes.
func (c *Capture) Busiest() int {
	best := 0
	for i, f := range c.Flows {
		if f.Bytes > c.Flows[best].Bytes {
			best = i
		}
	}
	return best
}

// Read reads a pcap or pcapng capture, gzipped or not. If the file is cut off,
// damaged or over a limit after some TCP data, Read returns that with a warning.
func Read(r io.Reader) (*Capture, error) {
	return read(r, newTable(maxEvents, maxConnections))
}

func read(r io.Reader, t *table) (*Capture, error) {
	frames, err := open(r)
	if err != nil {
		return nil, err
	}
	var skipped tally
	count, stop := t.fill(frames, &skipped)
	c := &Capture{Flows: t.flows(), Warnings: skipped.lines()}
	if stop != nil {
		c.Warnings = append(c.Warnings, fmt.Sprintf("stopped after %s: %v", packets(count), explain(stop)))
	}
	if len(c.Flows) > 0 {
		return c, nil
	}
	cause := "the capture holds no packets"
	if len(t.connections) > 0 {
		cause = "no TCP segment in the capture carries data"
	} else if count > 0 {
		cause = "found no TCP in " + packets(count)
	}
	return nil, errors.New(strings.Join(slices.Insert(c.Warnings, 0, cause), "; "))
}

// fill adds frames to t. It returns their count and what, if not the end, stopped it.
func (t *table) fill(frames frameReader, skipped *tally) (count int64, stop error) {
	for ; ; count++ {
		f, err := frames.next()
		if errors.Is(err, io.EOF) {
			return count, nil
		} else if err != nil {
			return count, err
		}
		s, err := decode(f)
		if err != nil {
			skipped.add(err)
			continue
		}
		if s.optionsCut {
			skipped.add(errOptionsCut)
		}
		if err := t.add(&s); err != nil {
			return count, err
		}
	}
}

// open recognizes the format by its first bytes.
func open(r io.Reader) (frameReader, error) {
	const sniffed = 512
	in := bufio.NewReaderSize(r, 64<<10)
	head, err := in.Peek(sniffed)
	what := "the file"
	if bytes.HasPrefix(head, []byte{0x1f, 0x8b}) {
		var unzipped *gzip.Reader
		if unzipped, err = gzip.NewReader(in); err != nil {
			return nil, fmt.Errorf("bad gzip header: %w", explain(err))
		}
		in, what = bufio.NewReaderSize(unzipped, 64<<10), "the gzipped content"
		head, err = in.Peek(sniffed)
	}
	if len(head) >= 4 {
		src := &source{in: in}
		if binary.BigEndian.Uint32(head) == blockSection {
			return &pcapngReader{source: src}, nil
		}
		if order, unit, ok := pcapMagic(head); ok {
			return newPcapReader(src, order, unit)
		}
	}
	switch {
	case err != nil && !errors.Is(err, io.EOF):
		return nil, explain(err)
	case len(head) == 0:
		return nil, fmt.Errorf("%s is empty", what)
	}
	return nil, fmt.Errorf("%s is not a pcap or pcapng capture: %s", what, describe(head))
}

// describe guesses what a file that is no capture is.
func describe(head []byte) string {
	for _, format := range [][2]string{{"\x28\xb5\x2f\xfd", "zstd"}, {"\xfd7zXZ", "xz"}, {"BZh", "bzip2"},
		{"\x04\x22\x4d\x18", "lz4"}, {"PK\x03\x04", "zip"}, {"\x1f\x8b", "gzip again"}} {
		if bytes.HasPrefix(head, []byte(format[0])) {
			return "it is compressed with " + format[1] + "; unpack it first"
		}
	}
	if len(head) >= 4 && strings.HasPrefix(http.DetectContentType(head), "text/") {
		return "it is text (tcpdump writes a capture with -w)"
	}
	return fmt.Sprintf("it starts with % x", head[:min(4, len(head))])
}

func explain(err error) error {
	if errors.Is(err, io.ErrUnexpectedEOF) {
		return errors.New("the file is cut off")
	}
	return err
}

func packets(n int64) string {
	if n == 1 {
		return "1 packet"
	}
	return fmt.Sprintf("%d packets", n)
}

// A tally counts packets by what was wrong with them.
type tally []trouble

type trouble struct {
	cause error
	count int64
}

func (t *tally) add(cause error) {
	const mostCauses = 16 // a damaged file can name any number of link types
	if errors.Is(cause, errNotTCP) {
		return
	}
	if i := slices.IndexFunc(*t, func(have trouble) bool { return errors.Is(have.cause, cause) }); i >= 0 {
		(*t)[i].count++
	} else if len(*t) < mostCauses {
		*t = append(*t, trouble{cause, 1})
	}
}

func (t tally) lines() (lines []string) {
	for _, trouble := range t {
		lines = append(lines, fmt.Sprintf("%s %v", packets(trouble.count), trouble.cause))
	}
	return lines
}
