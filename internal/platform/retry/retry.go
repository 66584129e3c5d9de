// Package retry decides how long to pause after a failure, and when to stop trying.
package retry

import (
	"context"
	"math"
	"sync"
	"time"

	"github.com/cenkalti/backoff/v5"
)

// Forever is a retry budget that never runs out.
const Forever = time.Duration(math.MaxInt64)

// NewBackoff returns pauses that grow, with jitter, from 200 ms to 30 s.
func NewBackoff() *backoff.ExponentialBackOff {
	pauses := backoff.NewExponentialBackOff()
	pauses.InitialInterval, pauses.Multiplier, pauses.MaxInterval = 200*time.Millisecond, 2, 30*time.Second
	pauses.Reset()
	return pauses
}

// Sleep waits for the duration, or fails when ctx ends.
func Sleep(ctx context.Context, duration time.Duration) error {
	if duration > 0 {
		timer := time.NewTimer(duration)
		defer timer.Stop()
		select {
		case <-timer.C:
		case <-ctx.Done():
		}
	}
	return context.Cause(ctx)
}

// Budget is a retry budget: a limit on how long something may keep failing. It is
// safe for concurrent use.
type Budget struct {
	// WaitsForRetryAfter is whether a pause that a server asks for is waited for however long it is.
	WaitsForRetryAfter bool

	limit time.Duration
	mu    sync.Mutex
	since time.Time
}

// NewBudget returns a retry budget that lasts for the limit.
func NewBudget(limit time.Duration) *Budget { return &Budget{limit: limit} }

// Limit is how long the failures may last.
func (p *Budget) Limit() time.Duration { return p.limit }

// Failed starts the clock unless it is running.
func (p *Budget) Failed() {
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.since.IsZero() {
		p.since = time.Now()
	}
}

// Succeeded stops and resets the clock.
func (p *Budget) Succeeded() {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.since = time.Time{}
}

// Left returns how much longer the failures may last.
func (p *Budget) Left() time.Duration {
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.since.IsZero() {
		return p.limit
	}
	return max(p.limit-time.Since(p.since), 0)
}
