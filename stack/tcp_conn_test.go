package stack

import (
	"testing"
	"unsafe"
)

// The allocator rounds a size up to its class, and adds a word. One more would cost every idle connection 128 bytes.
func TestTCPConnFitsItsSizeClass(t *testing.T) {
	if size := unsafe.Sizeof(TCPConn{}); size > 1152-8 {
		t.Errorf("a TCPConn is %d bytes", size)
	}
}
