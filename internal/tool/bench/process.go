package bench

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"strings"
	"sync"

	"github.com/utcp-stack/utcp/internal/sandbox"
)

// A process is the parent's handle on a worker.
type process struct {
	job     Job
	ns      *sandbox.Namespace
	orders  *json.Encoder
	answers *json.Decoder
	stderr  strings.Builder // read only after wait
	wait    func() error
	tally   tally // the latest
}

// startProcess starts a worker, which is killed when ctx ends.
func startProcess(ctx context.Context, ns *sandbox.Namespace, args []string, job Job) (*process, error) {
	self, err := os.Executable()
	if err != nil {
		return nil, err
	}
	cmd := ns.Command(ctx, self, args...)
	p := &process{job: job, ns: ns, wait: sync.OnceValue(cmd.Wait)}
	cmd.Stderr = &p.stderr
	in, err := cmd.StdinPipe()
	if err != nil {
		return nil, err
	}
	out, err := cmd.StdoutPipe()
	if err != nil {
		return nil, err
	}
	p.orders, p.answers = json.NewEncoder(in), json.NewDecoder(out)
	return p, cmd.Start()
}

// step has the worker take its next step, and waits for that.
func (p *process) step() error {
	err := p.orders.Encode(p.job)
	if err == nil {
		err = p.answers.Decode(&p.tally)
	}
	if err != nil {
		err = p.wait()
		err = fmt.Errorf("its process ended: %w\n%s", err, strings.TrimSpace(p.stderr.String()))
	} else if p.tally.Err != "" {
		err = errors.New(p.tally.Err)
	}
	if err != nil && p.job.Peer {
		return fmt.Errorf("at the peer: %w", err)
	}
	return err
}

// repairs returns the worker's own count, or for the kernel that of its namespace.
func (p *process) repairs() (*Repairs, error) {
	if p.job.Stack.Attachment != Sockets {
		return p.tally.Repairs, nil
	}
	c, err := p.ns.Counters()
	return &Repairs{c["TcpRetransSegs"], c["TcpExtTCPDSACKRecv"] + c["TcpExtTCPDSACKOfoRecv"]}, err
}
