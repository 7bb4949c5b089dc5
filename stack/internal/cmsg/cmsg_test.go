package cmsg

import (
	"net/netip"
	"testing"
)

// FuzzParse checks that whatever Parse takes can be written again, into room of any size, and read back.
func FuzzParse(f *testing.F) {
	for _, text := range []string{"192.0.2.1", "2001:db8::1", "ff02::1"} {
		a, b := netip.MustParseAddr(text), make([]byte, MaxSize)
		n, _ := (&Info{Dst: a, Src: a, HopLimit: 7, Class: 0xb9}).Put(b, a.Is4())
		for _, room := range []uint8{0, 20, 41, MaxSize} {
			f.Add(b[:n], room)
			f.Add(b[:n-1], room)
		}
	}
	f.Fuzz(func(t *testing.T, oob []byte, room uint8) {
		var in, back Info
		if !in.Parse(oob) {
			return
		}
		b := make([]byte, room)
		n, short := in.Put(b, !in.Src.Is6() && !in.Dst.Is6())
		if short && room >= MaxSize {
			t.Fatalf("%+v does not fit in %d bytes", in, room)
		}
		if !back.Parse(b[:n]) || !short && back != in {
			t.Fatalf("%+v was written as %x, and read as %+v", in, b[:n], back)
		}
	})
}
