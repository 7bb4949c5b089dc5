package netem

import (
	"encoding/binary"
	"math"
	"testing"

	"github.com/utcp-stack/utcp/internal/checksum"
)

// segment builds an ECN-capable TCP packet.
func segment(version int, port uint16, seq uint32, flags byte, size int) []byte {
	be := binary.BigEndian
	tcp := make([]byte, tcpHeaderLen+size)
	be.PutUint16(tcp, port)
	be.PutUint32(tcp[4:], seq)
	tcp[12], tcp[13] = 5<<4, flags
	if version == 6 {
		ip := []byte{0: 0x60, 1: 0x20, 6: protocolTCP, 39: 1}
		be.PutUint16(ip[4:], uint16(len(tcp)))
		return append(ip, tcp...)
	}
	ip := []byte{0: 0x45, 1: 0x02, 9: protocolTCP, 19: 1}
	be.PutUint16(ip[2:], uint16(len(ip)+len(tcp)))
	be.PutUint16(ip[10:], ^checksum.Sum(ip, 0))
	return append(ip, tcp...)
}

func TestSegmentsAreNumberedOnEachConnection(t *testing.T) {
	const iss = 1<<32 - 150
	for _, version := range []int{4, 6} {
		var table flowTable
		for i, c := range []struct {
			port       uint16
			seq        uint32
			flags      byte
			size, want int
			again      bool
		}{
			{1, iss, tcpSYN, 0, 0, false},
			{1, iss + 1, 0, 100, 1, false},
			{1, iss + 101, 0, 100, 2, false},
			{1, iss, tcpSYN, 0, 0, false}, // a late copy
			{2, 9, 0, 100, 1, false},
			{1, 51, 0, 0, 0, false},
			{1, 51, 0, 100, 3, false},
			{1, iss + 1, 0, 200, 1, true},
			{1, 10, 0, 10, 2, true},
			{1, 7, tcpSYN, 0, 0, false}, // a new connection
			{1, 8, 0, 100, 1, false},
		} {
			if got, again := table.number(segment(version, c.port, c.seq, c.flags, c.size)); got != c.want || again != c.again {
				t.Errorf("IPv%d, packet %d: got %d, %v", version, i, got, again)
			}
		}
	}
}

func TestFlowTableIsBoundedAndKeepsBusyFlows(t *testing.T) {
	var table flowTable
	for i := range 3 * flowsKept {
		table.number(segment(4, uint16(i+1), 0, 0, 1))
		if got, _ := table.number(segment(4, 0, uint32(i), 0, 1)); got != i+1 {
			t.Fatalf("segment %d got number %d", i+1, got)
		}
	}
	if n := len(table.recent) + len(table.older); n > 2*flowsKept {
		t.Errorf("%d flows", n)
	}
	for seq, want := range map[uint32]int{0: 0, 3*flowsKept - 10: 3*flowsKept - 9} {
		if got, again := table.number(segment(4, 0, seq, 0, 1)); got != want || !again {
			t.Errorf("retransmission of %d: got %d, %v", seq, got, again)
		}
	}
}

func TestALongQueueMarksCapablePackets(t *testing.T) {
	m := preparedModel(t, Path{Rate: 1e6, MarkAbove: 100})
	incapable := segment(6, 1, 0, 0, 100)
	incapable[1] = 0
	for _, p := range [][]byte{segment(4, 1, 0, 0, 100), segment(4, 1, 0, 0, 100), segment(6, 1, 0, 0, 100), incapable} {
		m.send(0, p)
	}
	for i, want := range []byte{0x02, 0x03, 0x30, 0} {
		if p := m.receive(100 * ms).packet(); p[1] != want || p[0] == 0x45 && checksum.Sum(p[:20], 0) != 0xffff {
			t.Errorf("packet %d: header %x", i, p[:20])
		}
	}
	if m.counts().Marked != 2 {
		t.Errorf("%+v", m.counts())
	}
}

func FuzzAnyPacketCrosses(f *testing.F) {
	f.Add(segment(4, 1, 0, tcpSYN, 3))
	f.Add(segment(6, 1, 0, 0, 3))
	f.Add([]byte{})
	f.Fuzz(func(t *testing.T, packet []byte) {
		m := newModel(Path{Corrupt: 1, ThinACKs: math.SmallestNonzeroFloat64, Script: func(Packet) Action { return Action{Mark: true} }}, 0)
		m.send(0, packet)
		if got := m.receive(0).packet(); len(got) != len(packet) {
			t.Fatalf("%d bytes became %d", len(packet), len(got))
		}
	})
}
