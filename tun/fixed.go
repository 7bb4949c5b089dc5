package tun

import (
	"cmp"
	"fmt"
	"io"
	"time"

	wgtun "golang.zx2c4.com/wireguard/tun"
)

// A fixedDevice is the common part of the devices that no kernel reports on. It is always up, and its
// MTU never changes. Whoever embeds it closes events.
type fixedDevice struct {
	name   string
	mtu    int
	events chan wgtun.Event
}

func newFixedDevice(name string, mtu int) fixedDevice {
	d := fixedDevice{name: name, mtu: cmp.Or(mtu, defaultMTU), events: make(chan wgtun.Event, 1)}
	d.events <- wgtun.EventUp
	return d
}

func (d *fixedDevice) MTU() (int, error)          { return d.mtu, nil }
func (d *fixedDevice) Name() (string, error)      { return d.name, nil }
func (d *fixedDevice) Events() <-chan wgtun.Event { return d.events }

// WholePackets tells a stack that Read never splits a packet, so BatchSize buffers are enough.
func (d *fixedDevice) WholePackets() {}

// errPacketTooLong is also the one error that wireguard-go reads on after.
var errPacketTooLong = fmt.Errorf("%w (%w)", io.ErrShortBuffer, wgtun.ErrTooManySegments)

// retryPause is the wait before another try, where nothing will signal when to make it.
const retryPause = time.Millisecond

// pause waits for retryPause, and reports false if done is closed first.
func pause(done <-chan struct{}) bool {
	select {
	case <-done:
		return false
	case <-time.After(retryPause):
		return true
	}
}
