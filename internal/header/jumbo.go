package header

// MaxJumbo is the most payload in a jumbo segment: an IPv4 one too long for the header's length field,
// which is then zero. Linux takes those from a TUN by the size of the write, and no wire carries them.
//
// IPv6 would need the option of RFC 2675, and ordinary firewall rules do not look past that.
const MaxJumbo = 256 << 10

// TakesJumbos reports that a packet is IPv4, and still has the hop limit that Linux gives its own.
func TakesJumbos(b []byte) bool { return len(b) >= IPv4Size && b[0]>>4 == 4 && b[8] == HopLimit }
