package bench

import (
	"context"
	"encoding/json"
	"fmt"
	"net"
	"net/netip"
)

// The two ends tell each other their UDP addresses over TCP, so that none is lost.

// dialDatagrams returns a socket connected to each of the peer's.
func dialDatagrams(w *worker) ([]net.Conn, error) {
	control, err := w.dial()
	if err != nil {
		return nil, err
	}
	defer control.Close()
	var addrs []string
	if err := json.NewDecoder(control).Decode(&addrs); err != nil {
		return nil, err
	}
	conns := make([]net.Conn, len(addrs))
	for i := range conns {
		if conns[i], err = w.host.Dial(context.Background(), "udp", addrs[i]); err != nil {
			return nil, err
		}
		addrs[i] = conns[i].LocalAddr().String()
	}
	return conns, json.NewEncoder(control).Encode(addrs)
}

// acceptDatagrams returns a kernel socket for each of the stack's.
func acceptDatagrams(w *worker) ([]net.Conn, error) {
	control, err := w.listener.Accept()
	if err != nil {
		return nil, err
	}
	defer control.Close()
	conns, own := make([]net.Conn, w.Work.Conns), make([]string, w.Work.Conns)
	theirs := make([]netip.AddrPort, len(conns))
	for i := range conns {
		c, err := net.ListenUDP("udp", &net.UDPAddr{IP: w.Addr.AsSlice()})
		if err != nil {
			return nil, err
		}
		conns[i], own[i] = addressed{c, &theirs[i]}, c.LocalAddr().String()
	}
	if err := json.NewEncoder(control).Encode(own); err != nil {
		return nil, err
	}
	return conns, json.NewDecoder(control).Decode(&theirs)
}

// An addressed socket writes to an address that is learned after it is opened.
type addressed struct {
	*net.UDPConn
	to *netip.AddrPort
}

func (c addressed) Write(p []byte) (int, error) { return c.WriteToUDPAddrPort(p, *c.to) }

// floodDatagrams writes until the process ends. The receiver would take a failure for loss, so that
// ends the process.
func floodDatagrams(w *worker, conns []net.Conn) error {
	data := pattern(w.Habits.DatagramSize)
	for _, c := range conns {
		go func() { w.failed <- fmt.Errorf("sending a datagram: %w", writeForever(c, data)) }()
	}
	return nil
}

func drainDatagrams(w *worker, conns []net.Conn) error { return w.count(conns, 0) }
