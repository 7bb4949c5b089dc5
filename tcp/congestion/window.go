package congestion

// Throughout this package a product that is then added has a conversion, float64(x*y). That forbids a
// fused multiply-add, with which some processors would arrive at different windows.

// maxCwnd is the largest window that RFC 7323 can advertise. Stopping there keeps Cwnd within a
// 32-bit int.
const maxCwnd = 1 << 30

// grow opens the window by n bytes.
func (w *Window) grow(n int64) {
	w.Cwnd = int(min(int64(w.Cwnd)+n, maxCwnd))
}

// growFraction opens the window by the whole bytes of n and carry, and leaves the rest in carry: a
// large window grows by less than a byte at each acknowledgment.
func (w *Window) growFraction(n float64, carry *float32) {
	n = min(float64(n)+float64(*carry), maxCwnd)
	whole := int64(n)
	*carry = float32(n - float64(whole))
	w.grow(whole)
}

// setSsthresh sets the threshold after congestion, to no less than two segments (RFC 5681
// equation 4).
func (w *Window) setSsthresh(n int64) {
	w.Ssthresh = int(max(min(n, maxCwnd), 2*int64(w.MSS)))
}

// slowStartIncrease is min(N, L*SMSS) of RFC 9406 section 4.2. A paced sender makes no bursts for L
// to limit.
func (w *Window) slowStartIncrease(acked int) int64 {
	if w.PacingRate > 0 {
		return int64(acked)
	}
	l := int64(min(max(w.SlowStartLimit, 1), maxCwnd))
	return min(int64(acked), l*int64(w.MSS))
}

// slowStart opens the window as far as Ssthresh (RFC 5681 section 3.1), and returns the part of
// acked that is left for congestion avoidance.
func (w *Window) slowStart(acked int) int {
	room := int64(w.Ssthresh) - int64(w.Cwnd)
	if room <= 0 {
		return acked
	}
	n := w.slowStartIncrease(acked)
	w.grow(min(n, room))
	return int(max(n-room, 0))
}

// mayGrow reports whether a loss-based controller may open the window for this acknowledgment.
func (a *Ack) mayGrow() bool {
	return a.CwndLimited && !a.Reducing
}
