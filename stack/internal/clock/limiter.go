package clock

import (
	"sync"
	"time"
)

// A Limiter is a token bucket. The zero value is full.
type Limiter struct {
	mu   sync.Mutex
	full time.Duration // when the bucket is full again
}

// Allow takes a token, if there is one.
func (l *Limiter) Allow(now time.Duration, perSecond, burst int) bool {
	each := time.Second / time.Duration(perSecond)
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.full-now > time.Duration(burst-1)*each {
		return false
	}
	l.full = max(l.full, now) + each
	return true
}
