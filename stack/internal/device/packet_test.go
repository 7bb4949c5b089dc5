package device_test

import (
	"bytes"
	"encoding/binary"
	"math/rand/v2"
	"net/netip"
	"slices"
	"testing"

	"github.com/google/gopacket"
	"github.com/google/gopacket/layers"

	"github.com/utcp-stack/utcp/internal/header"
	"github.com/utcp-stack/utcp/stack/internal/device"
)

func must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func randomBytes(n int) []byte {
	b := make([]byte, n)
	_, _ = rand.NewChaCha8([32]byte{}).Read(b) // never fails
	return b
}

const firstSeq = 1<<32 - 1500

// largeSegment returns data, in uneven pieces, as a segment with FIN that is to be cut at mss.
func largeSegment(addr string, data []byte, mss int) *device.Packet {
	a := header.AddrOf(netip.MustParseAddr(addr))
	p := &device.Packet{Size: len(data), PerPacket: mss, Transport: a.HeaderSize(), ChecksumAt: header.TCPChecksumAt}
	p.Payload = slices.Collect(slices.Chunk(data, len(data)/3+1))
	b := p.Header()
	size := (&header.TCP{Seq: firstSeq, Flags: header.ACK | header.PSH | header.FIN, HasTimestamps: true}).Put(b[p.Transport:])
	p.HeaderLen = header.PutIP(b, &a, &a, header.ProtoTCP, 0, size+len(data)) + size
	binary.BigEndian.PutUint16(b[p.Transport+p.ChecksumAt:], header.PseudoSum(&a, &a, header.ProtoTCP, size+len(data)))
	return p
}

// checkCut has gopacket decode the packets of such a segment, and write each again with its own
// lengths and checksums.
func checkCut(t *testing.T, packets [][]byte, data []byte) {
	t.Helper()
	var joined []byte
	for i, b := range packets {
		first := layers.LayerTypeIPv6
		if b[0]>>4 == 4 {
			first = layers.LayerTypeIPv4
		}
		decoded := gopacket.NewPacket(b, first, gopacket.Default)
		tcp := decoded.TransportLayer().(*layers.TCP)
		must(t, tcp.SetNetworkLayerForChecksum(decoded.NetworkLayer()))
		again := gopacket.NewSerializeBuffer()
		must(t, gopacket.SerializePacket(again, gopacket.SerializeOptions{FixLengths: true, ComputeChecksums: true}, decoded))
		last := i == len(packets)-1
		if !bytes.Equal(again.Bytes(), b) || tcp.Seq != firstSeq+uint32(len(joined)) || tcp.FIN != last || tcp.PSH != last {
			t.Fatalf("packet %d is wrong: %v", i, decoded)
		}
		joined = append(joined, tcp.Payload...)
	}
	if !bytes.Equal(joined, data) {
		t.Fatalf("%d bytes arrived, and are not the %d sent", len(joined), len(data))
	}
}

func TestCutMakesValidPacketsInDirtyBuffers(t *testing.T) {
	for _, addr := range []string{"192.0.2.1", "2001:db8::1"} {
		for _, c := range [][2]int{{1, 1000}, {1000, 1000}, {1001, 1000}, {65000, 1447}, {65000, 76}, {header.MaxJumbo, 1447}} {
			data := randomBytes(c[0])
			p := largeSegment(addr, data, c[1])
			var packets [][]byte
			for i := range p.Count() {
				packets = append(packets, p.Cut(i, bytes.Repeat([]byte{0xff}, p.MaxLen())))
			}
			checkCut(t, packets, data)
		}
	}
}
