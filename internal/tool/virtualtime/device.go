package virtualtime

import (
	"bytes"
	"errors"
	"fmt"
	"os"
	"time"

	wgtun "golang.zx2c4.com/wireguard/tun"

	"github.com/utcp-stack/utcp/internal/simulated"
)

// A Direction says which way a packet crossed a device, as its stack sees it.
type Direction int

// The directions.
const (
	Sent Direction = iota
	Received
)

// A Device is a wireguard-go tun.Device and a [simulated.Device]: a stack on it lives in its world.
type Device struct {
	world   *World
	name    string
	mtu     int
	seed    [32]byte
	events  chan wgtun.Event
	closed  bool
	deliver func(packet []byte)
	onWrite func(packet []byte)
	taps    []func(at time.Time, dir Direction, packet []byte)
}

var (
	_ wgtun.Device     = (*Device)(nil)
	_ simulated.Device = (*Device)(nil)
)

// NewDevice returns a device that is joined to nothing. An MTU of zero means 1500.
func (w *World) NewDevice(mtu int) *Device {
	if mtu == 0 {
		mtu = 1500
	}
	d := &Device{world: w, name: fmt.Sprint("virtual", w.devices), mtu: mtu, events: make(chan wgtun.Event, 1)}
	w.devices++
	_, _ = w.random.Read(d.seed[:]) // never fails
	d.events <- wgtun.EventUp
	return d
}

// OnWrite names the function that takes each packet that the stack sends, in place of any earlier
// function or link. It runs with the stack's locks held, so it may call Inject but not the stack,
// and it must not keep the packet.
func (d *Device) OnWrite(f func(packet []byte)) { d.onWrite = f }

// Tap adds a function that sees each packet sent or received, under the rules of OnWrite.
func (d *Device) Tap(f func(at time.Time, dir Direction, packet []byte)) { d.taps = append(d.taps, f) }

// Inject queues a copy of packet, which reaches the stack at the present time once the world runs.
func (d *Device) Inject(packet []byte) {
	packet = bytes.Clone(packet)
	d.world.AfterFunc(0, func() { d.receive(packet) })
}

func (d *Device) receive(packet []byte) {
	if !d.closed {
		d.pass(Received, packet, d.deliver)
	}
}

func (d *Device) pass(dir Direction, packet []byte, to func([]byte)) {
	for _, tap := range d.taps {
		tap(d.world.Now(), dir, packet)
	}
	if to != nil {
		to(packet)
	}
}

// Write sends packets. It never blocks.
func (d *Device) Write(bufs [][]byte, offset int) (int, error) {
	if d.closed {
		return 0, os.ErrClosed
	}
	for _, buf := range bufs {
		d.pass(Sent, buf[offset:], d.onWrite)
	}
	return len(bufs), nil
}

// Read always fails: packets arrive through the function given to Attach.
func (d *Device) Read([][]byte, []int, int) (int, error) {
	if d.closed {
		return 0, os.ErrClosed
	}
	return 0, errors.New("virtual: a device delivers through Attach, not Read")
}

// Close makes the device refuse writes and ignore what arrives.
func (d *Device) Close() error {
	if !d.closed {
		d.closed = true
		close(d.events)
	}
	return nil
}

// Attach implements [simulated.Device].
func (d *Device) Attach(deliver func(packet []byte)) { d.deliver = deliver }

// Scheduler returns the device's world.
func (d *Device) Scheduler() simulated.Scheduler { return d.world }

// Seed returns a seed that follows from the world's, and differs for each device.
func (d *Device) Seed() [32]byte { return d.seed }

// File returns nil.
func (d *Device) File() *os.File { return nil }

// MTU returns the MTU given to NewDevice, which the device does not enforce.
func (d *Device) MTU() (int, error) { return d.mtu, nil }

// Name returns a name that is unique in the world.
func (d *Device) Name() (string, error) { return d.name, nil }

// Events yields EventUp, and is closed by Close.
func (d *Device) Events() <-chan wgtun.Event { return d.events }

// BatchSize is that of a Linux TUN.
func (d *Device) BatchSize() int { return 128 }

// WholePackets tells a stack that the device never splits a packet.
func (d *Device) WholePackets() {}
