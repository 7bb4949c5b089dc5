package bench

import (
	"context"
	"encoding/json"
	"fmt"
	"io"
	"net"
	"net/netip"
	"os"
	"runtime/pprof"
	"time"
)

// A Job is one process's part in a trial.
type Job struct {
	Stack Stack
	Addr  netip.Addr
	// Peer is set for the end that is not measured. It finds the other at StackAddr.
	Peer      bool
	StackAddr netip.Addr

	Work     Work
	Habits   Habits
	Clients  int  // how many processes dial the peer
	Tag      byte // which of them this is
	Duration time.Duration
	RTT      time.Duration
	Seed     uint64
	Profile  string // the file for a CPU profile
}

// A tally is what a worker saw.
type tally struct {
	Err string

	// Bytes were received on each connection in Elapsed, in the order of the clients' tags.
	Bytes   []int64
	Elapsed time.Duration

	Exchanges int
	PerSecond float64
	Latency   latency

	Memory int64
	Hashed float64 // bytes a second, by the busy goroutines

	// CPU was used in Span, from the start of the measure to the finish.
	CPU, Span time.Duration
	Repairs   *Repairs
}

// A worker is one end of a trial, in a process of its own.
type worker struct {
	Job
	host     Host
	listener net.Listener // the peer's, or that of a stack that serves
	failed   chan error   // ends the process
	// measure is the timed part, as the workload prepared it. It may leave goroutines running.
	measure func() error
	// conclude, if set, is called once both ends have measured.
	conclude func()
	times    []time.Duration // of each exchange
	tally    tally

	started  time.Time
	startCPU time.Duration
	profile  *os.File
}

// Serve is the whole life of a worker process, which must end when it returns. It takes four
// steps (open, prepare, measure, finish), each when the job comes from in, and answers each on out.
func Serve(in io.Reader, out io.Writer, drivers map[string]Driver) error {
	w := &worker{failed: make(chan error, 1)}
	go func() { w.failed <- w.follow(in, out, drivers) }()
	return <-w.failed
}

func (w *worker) follow(in io.Reader, out io.Writer, drivers map[string]Driver) error {
	orders, answers := json.NewDecoder(in), json.NewEncoder(out)
	open := func() error { return w.open(drivers) }
	for _, step := range []func() error{open, w.prepare, w.start, w.finish} {
		var job Job
		if err := orders.Decode(&job); err != nil {
			return fmt.Errorf("reading a job: %w", err)
		}
		if w.host.Dial == nil {
			w.Job = job
		}
		if err := step(); err != nil {
			w.tally.Err = err.Error()
		}
		if err := answers.Encode(w.tally); err != nil {
			return err
		}
	}
	// Leaving now would reset connections that the other end is still accounting for.
	_, err := io.Copy(io.Discard, in)
	return err
}

func (w *worker) open(drivers map[string]Driver) (err error) {
	driver, known := drivers[w.Stack.Driver]
	if !known {
		return fmt.Errorf("this program has no driver %q", w.Stack.Driver)
	}
	if w.host, err = driver(w.Job); err != nil {
		return err
	}
	load, listen := workloads[w.Work.Name], w.host.Listen
	if w.Peer && load.relays {
		listen = w.kernel().Listen // in a tunnel the peer's host is not the kernel
	}
	if w.Peer || load.serves {
		w.listener, err = listen(context.Background(), "tcp", netip.AddrPortFrom(w.Addr, servicePort).String())
	}
	return err
}

func (w *worker) prepare() error {
	if w.Peer {
		return workloads[w.Work.Name].peer(w)
	}
	return workloads[w.Work.Name].client(w)
}

func (w *worker) start() (err error) {
	if w.Profile != "" {
		if w.profile, err = os.Create(w.Profile); err != nil {
			return err
		}
		if err := pprof.StartCPUProfile(w.profile); err != nil {
			return err
		}
	}
	w.started, w.startCPU = time.Now(), cpuTime()
	if w.measure == nil {
		return nil
	}
	return w.measure()
}

func (w *worker) finish() (err error) {
	w.tally.CPU, w.tally.Span = cpuTime()-w.startCPU, time.Since(w.started)
	w.tally.Exchanges = len(w.times)
	if w.host.Repairs != nil {
		w.tally.Repairs = new(w.host.Repairs())
	}
	if w.profile != nil {
		pprof.StopCPUProfile()
		err = w.profile.Close()
	}
	if w.conclude != nil {
		w.conclude()
	}
	w.tally.Latency = latencyOf(w.times) // last, as sorting is not the stack's work
	return err
}

// dial connects to the other end.
func (w *worker) dial() (net.Conn, error) {
	service := peerService
	if w.Peer {
		service = netip.AddrPortFrom(w.StackAddr, servicePort).String()
	}
	return w.host.Dial(context.Background(), "tcp", service)
}

// inParallel calls f with 0 to n-1 at once. It returns at the first error.
func inParallel(n int, f func(i int) error) error {
	results := make(chan error, n)
	for i := range n {
		go func() { results <- f(i) }()
	}
	for range n {
		if err := <-results; err != nil {
			return err
		}
	}
	return nil
}

// dialAll opens a connection for each element of conns and calls greet with it. It takes a few at a
// time: one would take long on a path, and all would overflow the peer's backlog.
func (w *worker) dialAll(conns []net.Conn, greet func(net.Conn) error) error {
	const lanes = 64
	return inParallel(min(lanes, len(conns)), func(lane int) (err error) {
		for i := lane; i < len(conns) && err == nil; i += lanes {
			if conns[i], err = w.dial(); err == nil {
				err = greet(conns[i])
			}
		}
		return err
	})
}

// answerWith prepares an end that runs handle for each connection, and then closes it.
func answerWith(handle func(net.Conn)) func(*worker) error {
	return func(w *worker) error {
		go func() {
			for {
				c, err := w.listener.Accept()
				if err != nil {
					w.failed <- err
					return
				}
				go func() {
					defer c.Close()
					handle(c)
				}()
			}
		}()
		return nil
	}
}
