package bench

import (
	"crypto/sha256"
	"sync"
	"sync/atomic"
	"time"
)

// spell is how long a busy goroutine computes, and then how long it sleeps.
const spell = 500 * time.Microsecond

// whileComputing adds a program's own work to the timed part of a workload.
func whileComputing(prepare func(*worker) error) func(*worker) error {
	return func(w *worker) error {
		if err := prepare(w); err != nil {
			return err
		}
		measure := w.measure
		w.measure = func() error {
			var (
				busy   sync.WaitGroup
				over   atomic.Bool
				hashed atomic.Int64
			)
			start := time.Now()
			for range w.Habits.BusyGoroutines {
				busy.Go(func() { hashed.Add(compute(&over)) })
			}
			err := measure()
			over.Store(true)
			busy.Wait()
			w.tally.Hashed = float64(hashed.Load()) / time.Since(start).Seconds()
			return err
		}
		return nil
	}
}

// compute hashes in spells until it is over, and returns how many bytes it got through.
func compute(over *atomic.Bool) (hashed int64) {
	block := make([]byte, 4096)
	for woke := time.Now(); ; {
		block[0] = sha256.Sum256(block)[0]
		hashed += int64(len(block))
		if over.Load() {
			return hashed
		}
		if time.Since(woke) >= spell {
			time.Sleep(spell)
			woke = time.Now()
		}
	}
}
