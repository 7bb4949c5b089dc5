package congestion

import "time"

const (
	// trainSlices is how many parts a round trip is cut into to measure the rate of its ACKs.
	trainSlices = 8
	// minTrainSlice keeps a slice longer than the pauses of a scheduler.
	minTrainSlice = time.Millisecond
	// minTrainWindow is the fewest segments that can make a train.
	minTrainWindow = 16
)

// An ackTrain finds the end of slow start before the queue has grown, after the ACK train of the
// first HyStart (Ha and Rhee, "Taming the Elephants", 2011). Slow start sends faster than the
// bottleneck, so a round's ACKs come in a train at the bottleneck's rate, and that rate times the
// least round trip is the window that fills the path. RFC 9406 looks only at the first ACKs of a
// round, which see a queue one round later, when the window has doubled again.
//
// The RFC drops the train because ACKs get bunched. So this one is measured at its densest: jitter,
// a radio's slots and bursts of ACKs make the path look larger, never smaller.
type ackTrain struct {
	sliceEnd    time.Duration
	acked, peak int32 // the bytes of this slice, and the most of any

	earlier   [4]int32 // peak as it was at each quarter of the last round trip, the newest first
	earlierAt time.Duration
}

// pathFull counts an acknowledgment, and reports that cwnd keeps the bottleneck busy.
func (t *ackTrain) pathFull(cwnd int, ack *Ack) bool {
	slice := max(ack.MinRTT/trainSlices, minTrainSlice)
	t.age(ack.Now, ack.SRTT)
	if ack.Now >= t.sliceEnd {
		t.sliceEnd, t.acked = ack.Now+slice, 0
	}
	t.acked = int32(min(int64(t.acked)+int64(ack.Acked), maxCwnd))
	t.peak = max(t.peak, t.acked)

	// While the sender and not the bottleneck sets the rate, it doubles each round and nothing queues.
	steady := 2*int64(t.peak) < 3*int64(t.earlier[len(t.earlier)-1])
	queued := ack.RTT >= ack.MinRTT+max(slice, time.Duration(minRTTThresh)*time.Microsecond)
	// The window must cover jitter, which MinRTT leaves out, but not the queue, which SRTT includes.
	rtt := (ack.MinRTT + ack.SRTT) / 2
	return steady && queued && float64(cwnd)*float64(slice) >= float64(t.peak)*float64(rtt)
}

func (t *ackTrain) age(now, srtt time.Duration) {
	quarter := max(srtt/time.Duration(len(t.earlier)), 1)
	for t.earlierAt = max(t.earlierAt, now-srtt); now-t.earlierAt >= quarter; t.earlierAt += quarter {
		copy(t.earlier[1:], t.earlier[:])
		t.earlier[0] = t.peak
	}
}
