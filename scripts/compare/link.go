//go:build linux

package main

import (
	"encoding/binary"
	"fmt"
	"log"
	"os"

	"golang.org/x/sys/unix"
	"gvisor.dev/gvisor/pkg/buffer"
	"gvisor.dev/gvisor/pkg/tcpip"
	"gvisor.dev/gvisor/pkg/tcpip/header"
	"gvisor.dev/gvisor/pkg/tcpip/link/channel"
	"gvisor.dev/gvisor/pkg/tcpip/stack"

	"github.com/utcp-stack/utcp/internal/tool/bench"
)

const (
	maxSegment = 65535
	virtioSize = 10
)

// A link joins gVisor to a TUN that carries 64 kB segments both ways, with no checksums to compute.
// Packets are written by the goroutine that sends them, with no queue between.
type link struct {
	*channel.Endpoint
	fd   int
	file *os.File // fd, in Go's poller
}

func openLink() (*link, error) {
	request, err := unix.NewIfreq(bench.TUNName)
	if err != nil {
		return nil, err
	}
	request.SetUint16(unix.IFF_TUN | unix.IFF_NO_PI | unix.IFF_VNET_HDR)
	fd, err := unix.Open("/dev/net/tun", unix.O_RDWR|unix.O_CLOEXEC|unix.O_NONBLOCK, 0)
	if err == nil {
		err = unix.IoctlIfreq(fd, unix.TUNSETIFF, request)
	}
	if err == nil {
		err = unix.IoctlSetInt(fd, unix.TUNSETOFFLOAD, unix.TUN_F_CSUM|unix.TUN_F_TSO4)
	}
	if err != nil {
		return nil, fmt.Errorf("making gVisor's TUN: %w", err)
	}
	l := &link{channel.New(1, bench.MTU, ""), fd, os.NewFile(uintptr(fd), bench.TUNName)}
	l.SupportedGSOKind = stack.HostGSOSupported
	l.LinkEPCapabilities = stack.CapabilityRXChecksumOffload
	return l, nil
}

func (*link) GSOMaxSize() uint32 { return maxSegment }

func (l *link) WritePackets(packets stack.PacketBufferList) (int, tcpip.Error) {
	for i, p := range packets.AsSlice() {
		virtio := virtioHeader(p)
		if _, err := unix.Writev(l.fd, append([][]byte{virtio[:]}, p.AsSlices()...)); err != nil {
			return i, &tcpip.ErrNoBufferSpace{}
		}
	}
	return packets.Len(), nil
}

// virtioHeader is the struct virtio_net_hdr that asks the kernel to finish p.
func virtioHeader(p *stack.PacketBuffer) (h [virtioSize]byte) {
	const flags, gsoType, hdrLen, gsoSize, csumStart, csumOffset = 0, 1, 2, 4, 6, 8
	gso, put := p.GSOOptions, binary.NativeEndian.PutUint16
	if gso.Type == stack.GSONone {
		return h
	}
	if gso.NeedsCsum {
		h[flags] = unix.VIRTIO_NET_HDR_F_NEEDS_CSUM
		put(h[csumStart:], gso.L3HdrLen)
		put(h[csumOffset:], gso.CsumOffset)
	}
	if p.Data().Size() > int(gso.MSS) {
		h[gsoType] = unix.VIRTIO_NET_HDR_GSO_TCPV4
		put(h[hdrLen:], uint16(p.HeaderSize()))
		put(h[gsoSize:], gso.MSS)
	}
	return h
}

func (l *link) receive() {
	for buf := make([]byte, virtioSize+maxSegment); ; {
		n, err := l.file.Read(buf)
		if err != nil {
			log.Fatal(err) // the benchmark reports what its worker last said
		}
		p := stack.NewPacketBuffer(stack.PacketBufferOptions{Payload: buffer.MakeWithData(buf[virtioSize:n])})
		l.InjectInbound(header.IPv4ProtocolNumber, p)
		p.DecRef()
	}
}
