package simulated

// A Port is a [Device] as the network sees it. A netem.Link between two ports starts no goroutine
// and reads no clock, and does not use their Read and Write.
type Port interface {
	Scheduler() Scheduler
	// Stream returns a new number from the simulator's seed, which a path mixes with its own Seed.
	Stream() uint64
	// OnWrite names the function that takes each packet that the port's stack sends.
	OnWrite(func(packet []byte))
	// Deliver hands a packet to the port's stack at once.
	Deliver(packet []byte)
}
