package sim

import (
	"bytes"

	"github.com/utcp-stack/utcp/stack"
	"github.com/utcp-stack/utcp/stack/pcap"
)

// CaptureLimit is about how many bytes of packets a capture holds.
const CaptureLimit = 2_000_000

// A capture is the start of what crossed the sender's device.
type capture struct {
	file   bytes.Buffer
	writer *pcap.Writer
	size   int
	cut    bool
}

func newCapture() *capture {
	c := &capture{}
	c.writer = pcap.NewWriter(&c.file)
	return c
}

func (c *capture) add(p stack.Packet) {
	if c.cut = c.size >= CaptureLimit; !c.cut {
		c.size += len(p.Data)
		c.writer.WritePacket(p)
	}
}

func (c *capture) finish() error { return c.writer.Flush() }
