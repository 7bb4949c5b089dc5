package recovery

import "testing"

func TestARestartIsPacedAtTheBottlenecksRateAfterAnOverflow(t *testing.T) {
	for lost, want := range map[int]int64{1: 0, 2: 1000 * mss * 9 / 8} {
		f := newFlow(t, Config{}, 10)
		f.window.Cwnd = 60 * mss
		f.write(60)
		f.ack(0, lost, 60)
		f.time += rtt
		f.ack(60)

		f.write(20)
		f.wantCount("the rate before any is measured", f.RestartRate(), 0)
		for una := 61; una < 80; una++ {
			f.ack(una)
			f.time += ms
		}
		f.time += 40 * ms // a delayed ACK
		f.ack(80)

		f.write(20)
		f.wantCount("the rate", f.RestartRate(), want)
		f.ack(81)
		f.wantCount("the rate once ACKs come", f.RestartRate(), 0)
	}
}
