package bench

import (
	"io"
	"testing"
	"testing/synctest"
	"time"
)

func TestASlowReaderKeepsItsRateAndDoesNotCatchUp(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r, w := io.Pipe()
		go func() {
			for range 2 {
				time.Sleep(time.Minute)
				_, _ = w.Write(make([]byte, 10000)) // a failure shows as missing bytes
			}
			w.Close()
		}()
		start := time.Now()
		n, err := io.Copy(io.Discard, slowed(r, 80e3))
		// Each write ends with its last bite, and the end is read only after the time for that.
		if took, want := time.Since(start), 2*time.Minute+1990*time.Millisecond; n != 20000 || err != nil || took != want {
			t.Errorf("%d bytes in %v, %v; want %v", n, took, err, want)
		}
	})
}
