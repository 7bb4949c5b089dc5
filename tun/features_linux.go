package tun

import (
	"unsafe"

	"golang.org/x/sys/unix"
)

// offloadOf has the features that TUNSETOFFLOAD governs, by ethtool's names, and the flags for each.
var offloadOf = map[string]int{
	"tx-checksum-ip-generic":  unix.TUN_F_CSUM,
	"tx-tcp-segmentation":     unix.TUN_F_TSO4,
	"tx-tcp6-segmentation":    unix.TUN_F_TSO6,
	"tx-tcp-ecn-segmentation": unix.TUN_F_TSO_ECN,
	"tx-udp-segmentation":     unix.TUN_F_USO4 | unix.TUN_F_USO6,

	"tx-udp_tnl-segmentation":      0x80, // TUN_F_UDP_TUNNEL_GSO
	"tx-udp_tnl-csum-segmentation": 0x100,
}

// maxFeatures is well above the 64 that a kernel has. It writes as many names as it has, unasked.
const maxFeatures = 256

// featureState has a bit for each feature, in blocks of 32.
type featureState [maxFeatures / 32]struct{ available, requested, active, neverChanged uint32 }

// features is what "ethtool -k" showed of a device. A TUN has no other way to tell its offloads.
type features struct {
	socket int // in the device's namespace
	blocks int
	bit    map[string]int // of those in offloadOf
	state  featureState
}

// readFeatures returns nil if the kernel will not say. Undo closes the socket.
func readFeatures(device string, undo *undoList) *features {
	socket, err := unix.Socket(unix.AF_UNIX, unix.SOCK_DGRAM|unix.SOCK_CLOEXEC, 0)
	if err != nil {
		return nil
	}
	undo.add(func() { unix.Close(socket) })
	f := &features{socket: socket, bit: map[string]int{}}

	state := struct {
		command, blocks uint32
		state           featureState
	}{command: unix.ETHTOOL_GFEATURES, blocks: maxFeatures / 32}
	if !f.ethtool(device, unsafe.Pointer(&state)) || state.blocks > maxFeatures/32 {
		return nil
	}
	f.blocks, f.state = int(state.blocks), state.state

	const featureNames = 4 // ETH_SS_FEATURES
	names := struct {
		command, set, count uint32
		names               [maxFeatures][32]byte
	}{command: unix.ETHTOOL_GSTRINGS, set: featureNames}
	if !f.ethtool(device, unsafe.Pointer(&names)) {
		return nil
	}
	for bit := range names.names {
		if name := unix.ByteSliceToString(names.names[bit][:]); offloadOf[name] != 0 {
			f.bit[name] = bit
		}
	}
	return f
}

// offloads returns the flags that were set, or none if that is not known, which suits any reader.
func (f *features) offloads() (flags int) {
	if f == nil {
		return 0
	}
	for name, bit := range f.bit {
		if f.state[bit/32].active>>(bit%32)&1 != 0 {
			flags |= offloadOf[name]
		}
	}
	return flags
}

// request asks again for the offloads that were requested. It takes CAP_NET_ADMIN.
func (f *features) request(device string) {
	change := struct {
		command, blocks uint32
		state           [maxFeatures / 32]struct{ valid, requested uint32 }
	}{command: unix.ETHTOOL_SFEATURES, blocks: uint32(f.blocks)}
	for _, bit := range f.bit {
		was, block := f.state[bit/32], &change.state[bit/32]
		block.valid |= was.available & (1 << (bit % 32))
		block.requested = was.requested & block.valid
	}
	f.ethtool(device, unsafe.Pointer(&change))
}

func (f *features) ethtool(device string, command unsafe.Pointer) (ok bool) {
	var request struct { // struct ifreq
		name [unix.IFNAMSIZ]byte
		data unsafe.Pointer
		_    [24]byte
	}
	copy(request.name[:], device)
	request.data = command
	_, _, errno := unix.Syscall(unix.SYS_IOCTL, uintptr(f.socket), unix.SIOCETHTOOL, uintptr(unsafe.Pointer(&request)))
	return errno == 0
}
