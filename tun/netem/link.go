package netem

import (
	"errors"
	"fmt"
	"sync"
	"time"

	"github.com/utcp-stack/utcp/internal/simulated"
	"github.com/utcp-stack/utcp/tun"
)

// A Link carries packets between two devices. Its methods are safe for concurrent use.
type Link struct {
	forward, reverse *direction
	closeDevices     func() error
}

// A direction is a model, and the carrier that drives it.
type direction struct {
	now     func() time.Duration // since Join
	carrier carrier

	mu      sync.Mutex
	model   *model
	stopped bool
}

// A carrier puts one device's packets in a model, and gives them to another when they are due.
type carrier interface {
	// stop makes it carry no more.
	stop()
	// wait returns once it has ended, with any error that ended it early. Close the devices first.
	wait() error
}

// Join carries what it reads from a to b by the forward path, and from b to a by the reverse path.
// Unless it fails, the link owns both devices, and Close closes them.
func Join(a, b tun.Device, forward, reverse Path) (*Link, error) {
	if a == nil || b == nil {
		return nil, errors.New("netem: Join needs two devices, and one is nil")
	}
	paths, err := prepare(forward, reverse)
	if err != nil {
		return nil, fmt.Errorf("netem: %w", err)
	}
	return &Link{
		forward:      newDirection(a, b, paths[0], 0),
		reverse:      newDirection(b, a, paths[1], 1),
		closeDevices: sync.OnceValue(func() error { return errors.Join(a.Close(), b.Close()) }),
	}, nil
}

func newDirection(from, to tun.Device, path Path, stream uint64) *direction {
	d := new(direction)
	source, fromSimulated := from.(simulated.Port)
	sink, toSimulated := to.(simulated.Port)
	if fromSimulated && toSimulated {
		clock := source.Scheduler()
		start := clock.Now()
		d.now, d.model = func() time.Duration { return clock.Now().Sub(start) }, newModel(path, source.Stream())
		d.carrier = startSimulatedCarrier(source, sink, d)
	} else {
		start := time.Now()
		d.now, d.model = func() time.Duration { return time.Since(start) }, newModel(path, stream)
		d.carrier = startRealCarrier(from, to, d)
	}
	return d
}

// Set changes both paths, or neither if it fails. Packets already on their way keep their times,
// and later ones do not overtake them.
func (l *Link) Set(forward, reverse Path) error {
	paths, err := prepare(forward, reverse)
	if err != nil {
		return fmt.Errorf("netem: %w", err)
	}
	l.forward.mu.Lock()
	defer l.forward.mu.Unlock()
	l.reverse.mu.Lock()
	defer l.reverse.mu.Unlock()
	l.forward.model.set(l.forward.now(), paths[0])
	l.reverse.model.set(l.reverse.now(), paths[1])
	return nil
}

// Stats returns the counts for each direction. It also works after Close.
func (l *Link) Stats() (forward, reverse Stats) {
	return l.forward.stats(), l.reverse.stats()
}

func (d *direction) stats() Stats {
	d.mu.Lock()
	defer d.mu.Unlock()
	return d.model.counts()
}

// Close discards the packets on their way, closes both devices and waits for the link to stop.
// If a device failed and ended one direction early, Close returns that error.
func (l *Link) Close() error {
	l.forward.carrier.stop()
	l.reverse.carrier.stop()
	err := l.closeDevices()
	return errors.Join(l.forward.carrier.wait(), l.reverse.carrier.wait(), err)
}
