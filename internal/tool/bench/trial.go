package bench

import (
	"cmp"
	"context"
	"fmt"
	"path/filepath"
	"strings"
	"sync"
	"time"
)

// patience is how much longer than its duration a trial may take, backed-off timeouts included.
const patience = 2 * time.Minute

// launching lets one trial at a time make its namespaces and processes. Many at once would take
// every core from those that are measuring.
var launching sync.Mutex

// A trial is one run of one stack on one work.
type trial struct {
	plan  *Plan
	stack Stack
	work  Work
	path  *Path // nil for a direct link
	run   int

	network network
	// workers are the stack, its rival if the work is shared, and last the peer.
	workers []*process
}

// An outcome has a sample for the stack, and then one for any rival.
type outcome struct {
	samples    []sample
	complaints []string
}

func (t *trial) String() string {
	text := fmt.Sprintf("%v by %s", t.work, t.stack.Name)
	if t.plan.Swept != "" {
		text += " at " + sweptText(t.plan.Swept, t.path)
	}
	return text
}

// seed differs from run to run, and is the same for every stack.
func (t *trial) seed() uint64 { return t.plan.Seed + uint64(t.run) }

func (t *trial) perform(ctx context.Context) (outcome, error) {
	wait := cmp.Or(t.plan.patience, patience)
	ctx, cancel := context.WithTimeoutCause(ctx, t.plan.Duration+wait,
		fmt.Errorf("it stalled, and was stopped %.0f seconds after its time", wait.Seconds()))
	defer t.end(cancel)
	o, err := t.conduct(ctx)
	if err != nil && ctx.Err() != nil {
		err = context.Cause(ctx)
	}
	return o, err
}

// end takes the function that ends the context of the trial's processes.
func (t *trial) end(cancel func()) {
	cancel()
	for _, p := range t.workers {
		_ = p.wait() // it was killed
	}
	t.network.close()
}

func (t *trial) conduct(ctx context.Context) (o outcome, err error) {
	if err := t.launch(ctx); err != nil {
		return o, err
	}
	if err := t.prepare(); err != nil {
		return o, err
	}
	start, startCPU := time.Now(), cpuTime()
	if err := t.step(); err != nil { // measure
		return o, err
	}
	if t.path != nil {
		strain, err := t.network.strain(cpuTime()-startCPU, time.Since(start))
		if err != nil {
			return o, err
		}
		if t.plan.crowded {
			strain.cpu = 0 // it is that of all the emulators in this process
		}
		o.complaints = strain.complaints(*t.path)
	}
	if err := t.step(); err != nil { // finish
		return o, err
	}
	for i := range len(t.workers) - 1 {
		s, err := t.sampleOf(i)
		if err != nil {
			return o, err
		}
		o.samples = append(o.samples, s)
	}
	return o, nil
}

func (t *trial) launch(ctx context.Context) error {
	launching.Lock()
	defer launching.Unlock()
	if err := ctx.Err(); err != nil {
		return err
	}
	if err := t.network.build(t.stack.Attachment, t.plan.Routed, t.path != nil); err != nil {
		return err
	}
	if err := t.plan.Peer.configure(t.network.far); err != nil {
		return fmt.Errorf("setting up the peer: %w", err)
	}
	for _, job := range t.jobs() {
		ns := t.network.near
		if job.Peer {
			ns = t.network.far
		}
		p, err := startProcess(ctx, ns, t.plan.WorkerArgs, job)
		if err != nil {
			return err
		}
		t.workers = append(t.workers, p)
	}
	if err := t.step(); err != nil { // open
		return err
	}
	if t.stack.Attachment == TUN {
		return t.network.routeToStack()
	}
	return nil
}

// prepare lets the workers connect over the path, and only then starts its outages and changes of
// rate, so that every stack meets them at the same points of the timed part.
func (t *trial) prepare() error {
	if t.path == nil {
		return t.step()
	}
	if err := t.setPath(t.path.steady()); err != nil {
		return err
	}
	if err := t.step(); err != nil {
		return err
	}
	return t.setPath(*t.path)
}

func (t *trial) setPath(path Path) error {
	out, in := path.directions(t.seed())
	if workloads[t.work.Name].peerSends {
		out, in = in, out
	}
	return t.network.emulator.Set(out, in)
}

// step takes all the workers through their next step together.
func (t *trial) step() error {
	workers := t.workers
	return inParallel(len(workers), func(i int) error { return workers[i].step() })
}

func (t *trial) jobs() []Job {
	own := Job{Stack: t.stack, Addr: stackAddr, Work: t.work, Habits: t.plan.Habits, Clients: 1, Duration: t.plan.Duration, Seed: t.seed()}
	if t.stack.Attachment == Sockets {
		own.Addr = kernelAddr
	}
	if t.path != nil {
		own.RTT = t.path.RTT
	}
	rival, peer := own, own
	rival.Stack, rival.Tag = Kernel(t.stack.Congestion), 1
	peer.Peer, peer.Addr, peer.StackAddr = true, peerAddr, own.Addr
	if t.stack.Attachment != Tunnel {
		peer.Stack = rival.Stack
	}
	if t.plan.ProfileDir != "" {
		name := strings.NewReplacer(" by ", "-", " at ", "-", " ", "", ":", "_", "/", "_").Replace(t.String())
		own.Profile = filepath.Join(t.plan.ProfileDir, fmt.Sprintf("%s-%d.prof", name, t.run+1))
	}
	if workloads[t.work.Name].shared {
		peer.Clients = 2
		return []Job{own, rival, peer}
	}
	return []Job{own, peer}
}

func (t *trial) sampleOf(client int) (sample, error) {
	own, peer, conns := t.workers[client], t.workers[len(t.workers)-1], t.work.Conns
	load, sender, receiver, asker := workloads[t.work.Name], own, peer, own
	if load.peerSends {
		sender, receiver = peer, own
	}
	if load.relays {
		receiver = peer
	}
	if load.serves {
		asker = peer
	}
	s := sample{cores.key: own.tally.CPU.Seconds() / own.tally.Span.Seconds(), hashed.key: own.tally.Hashed * 8}
	if all := receiver.tally.Bytes; len(all) > 0 {
		bytes := all[client*conns:][:conns]
		// The data flows on until a busy process hears that it is to finish, so its CPU is prorated.
		elapsed := receiver.tally.Elapsed
		s.addBulk(bytes, elapsed, time.Duration(s[cores.key]*float64(elapsed)))
		s[share.key] = float64(sum(bytes)) / float64(sum(all))
	}
	if asker.tally.Exchanges > 0 {
		s.addExchanges(asker.tally, own.tally.CPU)
	}
	if t.work.main().key == memory.key {
		s.addMemory(own.tally.Memory, conns, own.job.Stack.Attachment)
	}
	repairs, err := sender.repairs()
	if repairs != nil {
		s[retransmits.key], s[dsacks.key] = float64(repairs.Retransmits), float64(repairs.DSACKs)
	}
	return s, err
}
