// Package stack is a TCP/IP host in userspace, over a TUN device. Its Dial and Listen are those of
// package net, and its connections behave and fail as that package's do on Linux.
//
//	dev, err := tun.Open(tun.Config{Name: "utcp0"})
//	s, err := stack.New(dev, stack.Config{Addrs: []netip.Addr{addr}})
//	defer s.Close()
//	client := &http.Client{Transport: &http.Transport{DialContext: s.DialContext}}
//
// Every method may be called from any goroutine.
package stack

// Locks are taken in this order, and none is held while a goroutine blocks:
//
//	a poller's read lock, a connection, its listener, then any one of the rest.

import (
	"cmp"
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"net"
	"slices"
	"sync"
	"sync/atomic"

	"go.uber.org/zap"

	"github.com/utcp-stack/utcp/internal/buffer"
	"github.com/utcp-stack/utcp/internal/drop"
	"github.com/utcp-stack/utcp/internal/simulated"
	"github.com/utcp-stack/utcp/tun"
)

// A Stack is one host on one device.
type Stack struct {
	cfg    Config
	log    *zap.Logger
	clock  clock
	secret secret
	budget *buffer.Budget

	device   device
	loopback loopback
	host     atomic.Pointer[host]
	hostMu   sync.Mutex // serialises changes to host

	conns      connTable
	tcpPorts   portTable
	udpPorts   portTable
	fragments  fragments
	intercepts intercepts
	resolver   *net.Resolver
	dnsServer  atomic.Int32 // the one that last answered

	timeWait, orphans     atomic.Int32
	resetLimit, icmpLimit limiter
	nextID                atomic.Uint32 // of datagrams that may be fragmented
	counters              counters

	waiters sync.Pool // not shared between stacks, since a channel belongs to one synctest bubble

	// life ends when the stack closes or its device fails. Its cause is what calls then report.
	life     context.Context
	endLife  context.CancelCauseFunc
	closing  atomic.Bool // no new connection or listener is made
	stopping atomic.Bool
	stopped  chan struct{}
	lost     error // for the first connection that stopping cut short
	closeErr error
	running  sync.WaitGroup
}

// New starts a stack on dev. The stack then owns the device, and Close closes it; if New fails, it
// is still the caller's.
func New(dev tun.Device, cfg Config) (*Stack, error) {
	s, err := newStack(dev, cfg)
	if err != nil {
		return nil, fmt.Errorf("stack: %w", err)
	}
	return s, nil
}

func newStack(dev tun.Device, cfg Config) (*Stack, error) {
	if dev == nil {
		return nil, errors.New("the device is nil: get one from tun.Open or tun.Pipe")
	}
	if err := cfg.validate(); err != nil {
		return nil, err
	}
	mtu := cfg.MTU
	if mtu == 0 {
		var err error
		if mtu, err = dev.MTU(); err != nil {
			return nil, fmt.Errorf("asking the device for its MTU: %w; set Config.MTU", err)
		}
	}
	h, err := newHost(cfg.Addrs, mtu)
	if err != nil {
		return nil, err
	}
	cfg.Addrs, cfg.DNS = nil, slices.Clone(cfg.DNS)

	s := &Stack{cfg: cfg, log: cmp.Or(cfg.Logger, zap.NewNop()), stopped: make(chan struct{})}
	s.host.Store(h)
	s.budget = buffer.NewBudget(cmp.Or(cfg.MemoryLimit, defaultMemoryLimit))
	s.life, s.endLife = context.WithCancelCause(context.Background())
	var seed [32]byte
	if sim, ok := dev.(simulated.Device); ok {
		s.clock.sim, seed = sim.Scheduler(), sim.Seed()
	} else {
		rand.Read(seed[:])
	}
	s.clock.start = s.clock.wall()
	s.secret = seed
	s.tcpPorts.init(s.secret.derive(forTCPPorts))
	s.udpPorts.init(s.secret.derive(forUDPPorts))
	s.conns.init(s)
	s.fragments.s, s.fragments.alarm.owner = s, &s.fragments
	s.resolver = s.newResolver()
	if err := s.device.start(s, dev); err != nil {
		return nil, err
	}
	s.log.Debug("stack started", zap.Int("mtu", mtu), zap.Int("offload queues", len(s.device.pollers)))
	return s, nil
}

// spawn runs f on a goroutine that Close waits for.
func (s *Stack) spawn(f func()) { s.running.Go(f) }

// drop counts a packet that was discarded, unless the reason is none.
func (s *Stack) drop(reason drop.Reason) {
	if reason == drop.None {
		return
	}
	s.counters.drops[reason].Add(1)
	if entry := s.log.Check(zap.DebugLevel, "packet dropped"); entry != nil {
		entry.Write(zap.Stringer("reason", reason))
	}
}
