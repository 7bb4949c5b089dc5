package tunstack

import (
	"context"
	"fmt"
	"time"

	"github.com/utcp-stack/utcp/internal/tool/units"
	"github.com/utcp-stack/utcp/stack"
)

// WithStallTimeout returns a context that ends, with a cause that says so, once no TCP data has
// moved on s for limit. Zero is no limit. It watches the stack and not the application's calls,
// which fall silent while a large send buffer drains.
func WithStallTimeout(ctx context.Context, s *stack.Stack, limit time.Duration) (context.Context, context.CancelFunc) {
	ctx, cancel := context.WithCancelCause(ctx)
	if limit > 0 {
		go func() { cancel(awaitStall(ctx, s, limit)) }()
	}
	return ctx, func() { cancel(nil) }
}

func awaitStall(ctx context.Context, s *stack.Stack, limit time.Duration) error {
	ticker := time.NewTicker(max(limit/10, time.Millisecond))
	defer ticker.Stop()
	var moved int64
	for since := time.Now(); time.Since(since) < limit; {
		select {
		case <-ctx.Done():
			return ctx.Err()
		case <-ticker.C:
		}
		counters := s.Stats().TCP
		if total := counters.BytesSent + counters.BytesReceived; total != moved {
			moved, since = total, time.Now()
		}
	}
	return fmt.Errorf("timed out: no data has moved for %s", units.FormatDuration(limit))
}
