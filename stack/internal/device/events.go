package device

import (
	"go.uber.org/zap"
	wgtun "golang.zx2c4.com/wireguard/tun"
)

// followEvents returns when the stack stops, or reports true when the device has no more events.
func (d *Device) followEvents() (closed bool) {
	for events := d.dev.Events(); ; {
		select {
		case <-d.cfg.Done:
			return false
		case event, open := <-events:
			if !open {
				return true
			}
			d.onEvent(event)
		}
	}
}

func (d *Device) onEvent(event wgtun.Event) {
	if event&wgtun.EventUp != 0 {
		d.failing.Store(false)
	}
	if event&wgtun.EventDown != 0 {
		d.cfg.Log.Info("the device is down; connections wait for it")
	}
	if event&wgtun.EventMTUUpdate != 0 && d.cfg.SetMTU != nil {
		mtu, err := d.dev.MTU()
		if err == nil && mtu != d.cfg.MTU() {
			err = d.cfg.SetMTU(mtu)
		}
		if err != nil {
			d.cfg.Log.Warn("cannot follow the device's MTU", zap.Error(err))
		}
	}
}
