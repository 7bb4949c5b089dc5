package ip

import (
	"sync"
	"time"

	"github.com/utcp-stack/utcp/internal/header"
)

// A Limiter bounds the rate of answers that no one asked for. Peers are spread over several token
// buckets, so that one which draws a flood leaves answers for nearly all others. The zero value is full.
type Limiter struct {
	mu   sync.Mutex
	full [16]time.Duration // when each bucket is full again
}

// Allow takes a token from the peer's bucket, if there is one.
func (l *Limiter) Allow(now time.Duration, peer *header.Addr, perSecond, burst int) bool {
	var sum uint8
	for _, b := range peer {
		sum += b
	}
	full, each := &l.full[int(sum)%len(l.full)], time.Second/time.Duration(perSecond)
	l.mu.Lock()
	defer l.mu.Unlock()
	if *full-now > time.Duration(burst-1)*each {
		return false
	}
	*full = max(*full, now) + each
	return true
}
