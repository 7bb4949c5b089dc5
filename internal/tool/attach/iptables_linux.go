package attach

import (
	"bytes"
	"encoding/binary"
	"errors"
	"os"
	"slices"
	"strings"
	"unsafe"

	"golang.org/x/sys/unix"
)

// legacyTable is the filter table of iptables-legacy, which nftables cannot see.
type legacyTable struct {
	family, command string
	names           string // lists the tables in use
	domain, level   int
	targetOffsetAt  int // where an entry keeps target_offset
}

var legacyTables = []legacyTable{
	{ipv4, "iptables-legacy", "ip_tables_names", unix.AF_INET, unix.SOL_IP, 88},
	{ipv6, "ip6tables-legacy", "ip6_tables_names", unix.AF_INET6, unix.SOL_IPV6, 140},
}

// The kernel's interface to these tables, the same in both families.
const (
	soGetInfo    = 64
	soGetEntries = 65

	tableNameLen    = 32
	infoLen         = 84
	forwardPolicyAt = 64 // underflow[NF_INET_FORWARD] in the info
	entriesLenAt    = 80
	verdictAt       = 32 // in a standard target
	verdictDrop     = -1
)

// dropsForwarded reports whether FORWARD's policy is DROP and no rule names the device.
func (t legacyTable) dropsForwarded(device string) (bool, error) {
	// Asking for a table that is not in use would create it.
	names, err := os.ReadFile("/proc/thread-self/net/" + t.names)
	if err != nil && !errors.Is(err, os.ErrNotExist) {
		return false, err
	}
	if !slices.Contains(strings.Fields(string(names)), "filter") {
		return false, nil
	}
	entries, policy, err := t.read()
	if err != nil {
		return false, err
	}
	var targetOffset uint16
	var verdict int32
	at := func(offset int) []byte { return entries[min(policy+offset, len(entries)):] }
	if _, err := binary.Decode(at(t.targetOffsetAt), binary.NativeEndian, &targetOffset); err != nil {
		return false, err
	}
	if _, err := binary.Decode(at(int(targetOffset)+verdictAt), binary.NativeEndian, &verdict); err != nil {
		return false, err
	}
	return verdict == verdictDrop && !bytes.Contains(entries, padded(device)), nil
}

// read returns the table's entries, and the offset of FORWARD's policy in them.
func (t legacyTable) read() (entries []byte, policy int, err error) {
	fd, err := unix.Socket(t.domain, unix.SOCK_RAW|unix.SOCK_CLOEXEC, unix.IPPROTO_RAW)
	if err != nil {
		return nil, 0, err
	}
	defer unix.Close(fd)
	get := func(option int, buf []byte) error {
		copy(buf, "filter")
		size := uint32(len(buf))
		_, _, errno := unix.Syscall6(unix.SYS_GETSOCKOPT, uintptr(fd), uintptr(t.level), uintptr(option),
			uintptr(unsafe.Pointer(&buf[0])), uintptr(unsafe.Pointer(&size)), 0)
		if errno != 0 {
			return errno
		}
		return nil
	}
	info := make([]byte, infoLen)
	if err := get(soGetInfo, info); err != nil {
		return nil, 0, err
	}
	size := binary.NativeEndian.Uint32(info[entriesLenAt:])
	// The entries follow the name and the size, aligned for their 64-bit counters.
	header := uint32(tableNameLen + max(4, unsafe.Alignof(uint64(0))))
	buf := make([]byte, header+size)
	binary.NativeEndian.PutUint32(buf[tableNameLen:], size)
	return buf[header:], int(binary.NativeEndian.Uint32(info[forwardPolicyAt:])), get(soGetEntries, buf)
}
