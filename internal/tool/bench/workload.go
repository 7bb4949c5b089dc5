package bench

import "math"

// A workload is what the two ends do, and what is said of it.
type workload struct {
	about string
	conns int // unless the user gives a number
	// client and peer do all that is not timed, and set the worker's measure.
	client, peer func(*worker) error
	// peerSends says that the data, and so the retransmissions, are the peer's.
	peerSends bool
	// shared puts the kernel beside the stack, as a second client.
	shared bool
	// metrics are reported in this order. Ratios and charts are of the first.
	metrics []metric
}

var bulkMetrics = []metric{goodput, cpuPerGB, retransmits, dsacks, fairness, minShare, maxShare}

var workloads = map[string]workload{
	"send": {
		about: "bulk data to the peer", conns: 1,
		client: bulk(dialBulk, flood), peer: bulk(acceptBulk, drain), metrics: bulkMetrics,
	},
	"recv": {
		about: "bulk data from the peer", conns: 1, peerSends: true,
		client: bulk(dialBulk, drain), peer: bulk(acceptBulk, flood), metrics: bulkMetrics,
	},
	"share": {
		about: "bulk data beside the kernel's, through one bottleneck", conns: 1, shared: true,
		client: bulk(dialBulk, flood), peer: bulk(acceptBulk, drain),
		metrics: []metric{goodput, share, retransmits, dsacks},
	},
	"rr": {
		about: "round trips of one byte", conns: 1,
		client: roundTrips, peer: answerWith(echo),
		metrics: []metric{rate, p50, p90, p99, cpuEach, retransmits, dsacks},
	},
	"crr": {
		about: "connect, one round trip, close", conns: 8,
		client: connections, peer: answerWith(echoOnce),
		metrics: []metric{rate, p50, p99, cpuEach, retransmits, dsacks},
	},
	"web": {
		about: "short responses, until the peer has them", conns: 16,
		client: responses, peer: answerWith(confirm(responsesEach)),
		metrics: []metric{mean, p50, p99, rate, retransmits, dsacks},
	},
	"bursts": {
		about: "large responses with pauses between, until the peer has them", conns: 1,
		client: bursts, peer: answerWith(confirm(math.MaxInt)),
		metrics: []metric{mean, p50, p99, retransmits, dsacks},
	},
	"idle": {
		about: "memory for each idle connection", conns: 10000,
		client: idle, peer: answerWith(echo), metrics: []metric{memory},
	},
}
