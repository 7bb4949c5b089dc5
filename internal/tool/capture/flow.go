package capture

import (
	"math"
	"net/netip"
	"time"

	"github.com/utcp-stack/utcp/internal/tool/figure"
)

// A Flow is the data sent one way on one connection, with the ACKs for it.
type Flow struct {
	Src, Dst netip.AddrPort
	// Start is the time of the connection's first packet, and zero on an arm's time axis.
	Start    time.Time
	Duration time.Duration

	Bytes           int64 // of payload, retransmissions included
	Segments        int   // that carry payload
	Retransmissions int   // among Segments

	sender, receiver *half
}

func newFlow(sender, receiver *half) *Flow {
	first, last := time.Duration(math.MaxInt64), time.Duration(0)
	for _, h := range []*half{sender, receiver} {
		if n := len(h.packets); n > 0 {
			first, last = min(first, h.packets[0].at), max(last, h.packets[n-1].at)
		}
	}
	f := &Flow{
		Src: sender.src, Dst: receiver.src, Start: time.Unix(0, int64(first)).UTC(), Duration: last - first,
		sender: sender, receiver: receiver,
	}
	var s stream
	f.replay(func(p packet) {
		if resent, sent := s.send(p); resent.End > resent.Start || sent.End > sent.Start {
			f.Segments++
			f.Bytes += int64(p.length)
			if resent.End > resent.Start {
				f.Retransmissions++
			}
		}
	}, func(p packet) { s.acknowledge(p) })
	return f
}

// String names the flow by its ends.
func (f *Flow) String() string { return f.Src.String() + " → " + f.Dst.String() }

// replay passes on the sender's packets and the receiver's ACKs in order of
// time, counted from Start. In a tie the ACK goes first: it released the data.
func (f *Flow) replay(onSend, onAck func(packet)) {
	sends, acks := f.sender.packets, f.receiver.packets
	for len(sends)+len(acks) > 0 {
		var p packet
		isAck := len(sends) == 0 || len(acks) > 0 && acks[0].at <= sends[0].at
		if isAck {
			p, acks = acks[0], acks[1:]
		} else {
			p, sends = sends[0], sends[1:]
		}
		p.at -= time.Duration(f.Start.UnixNano())
		switch {
		case p.flags&flagRST != 0: // its numbers need not be in the window
		case !isAck:
			onSend(p)
		case p.flags&flagACK != 0:
			onAck(p)
		}
	}
}

// Arm returns the flow's history. Offset zero is the first byte of data, or
// without a handshake the lowest byte seen. A capture does not show cwnd, and
// pipe is estimated as the bytes sent less those acknowledged or SACKed.
func (f *Flow) Arm() figure.Arm {
	arm := figure.Arm{Name: f.String(), PipeEstimated: true, Sent: make([]figure.Span, 0, f.Segments)}
	var s stream
	var board scoreboard
	samplePipe := func(at time.Duration) {
		if s.acked {
			arm.Pipe = append(arm.Pipe, figure.Sample{At: at, Bytes: max(0, s.sndMax-s.sndUna-board.bytes)})
		}
	}
	f.replay(func(p packet) {
		resent, sent := s.send(p)
		if resent.End > resent.Start {
			arm.Resent = append(arm.Resent, resent)
		}
		if sent.End > sent.Start {
			arm.Sent = append(arm.Sent, sent)
			samplePipe(p.at)
		}
	}, func(p packet) {
		s.acknowledge(p)
		arm.SndUna = append(arm.SndUna, figure.Sample{At: p.at, Bytes: s.sndUna})
		board.forgetBelow(s.sndUna)
		for _, b := range f.receiver.sacks(p) {
			if start, end := s.offset(b.left), s.offset(b.right); start < end {
				arm.SACKed = append(arm.SACKed, figure.Span{At: p.at, Start: start, End: end})
				board.add(max(start, s.sndUna), min(end, s.sndMax))
			}
		}
		samplePipe(p.at)
	})
	if !f.sender.sawSYN {
		startAtZero(&arm)
	}
	return arm
}

// startAtZero moves the arm up if ACKs or retransmissions reach back before the first packet.
func startAtZero(arm *figure.Arm) {
	var lowest int64
	if len(arm.SndUna) > 0 {
		lowest = min(0, arm.SndUna[0].Bytes)
	}
	all := [][]figure.Span{arm.Sent, arm.Resent, arm.SACKed}
	for _, spans := range all {
		for _, s := range spans {
			lowest = min(lowest, s.Start)
		}
	}
	for _, spans := range all {
		for i := range spans {
			spans[i].Start -= lowest
			spans[i].End -= lowest
		}
	}
	for i := range arm.SndUna {
		arm.SndUna[i].Bytes -= lowest
	}
}
