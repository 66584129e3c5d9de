package aos

import (
	"context"
	"maps"
	"net/http"
	"sync"
	"time"

	"auditshipper/internal/platform/retry"
	"auditshipper/internal/platform/transport"
)

// dateOf returns a reply's Date, unless it lacks one or its server has no clock
// worth the name.
func dateOf(header http.Header) (time.Time, bool) {
	date, err := http.ParseTime(header.Get("Date"))
	if err != nil || date.Year() < 2000 {
		return time.Now().UTC(), false
	}
	return date.UTC(), true
}

// serverClock runs on from the last Date by the monotonic clock, so a jump of
// the host's does not move it.
type serverClock struct {
	mu          sync.Mutex
	date, heard time.Time
}

func (c *serverClock) observe(header http.Header) {
	if date, known := dateOf(header); known {
		c.mu.Lock()
		defer c.mu.Unlock()
		c.date, c.heard = date, time.Now()
	}
}

// now is the local time while the server's is not known.
func (c *serverClock) now() (now time.Time, known bool) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.heard.IsZero() {
		return time.Now(), false
	}
	return c.date.Add(time.Since(c.heard)), true
}

// honourRetryAfter pauses the tenant for as long as a refusal asks.
func (c *Client) honourRetryAfter(header http.Header, failed *Error) *Error {
	if _, dated := dateOf(header); !dated {
		// A Retry-After that is a date is on the server's clock.
		now, _ := c.clock.now()
		header = maps.Clone(header)
		header.Set("Date", now.UTC().Format(http.TimeFormat))
	}
	wait := transport.RetryAfter(header)
	if wait > 0 {
		c.pause.extend(wait, failed.Error())
	}
	if wait > 0 && (failed.Kind == Transient || failed.Kind == TimedOut) {
		failed.Kind, failed.blame = Transient, blameQuota
	}
	return failed
}

// pause is how long the server has asked a tenant to wait, by the monotonic clock.
type pause struct {
	mu     sync.Mutex
	until  time.Time
	reason string
}

func (p *pause) extend(wait time.Duration, reason string) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if until := time.Now().Add(wait); until.After(p.until) {
		p.until, p.reason = until, reason
	}
}

// outlasts returns the rest of the pause, and a failure if that is longer than
// what is left of a retry budget that does not sit it out.
func (p *pause) outlasts(budget *retry.Budget, left time.Duration) (time.Duration, error) {
	p.mu.Lock()
	defer p.mu.Unlock()
	rest := time.Until(p.until)
	if rest <= left || budget.WaitsForRetryAfter {
		return rest, nil
	}
	failed := failure(Throttled, "the server limits this tenant's requests and asks for a pause until %s; try again then, or raise --retry-for: %s",
		time.Now().Add(rest).UTC().Format(time.RFC3339), p.reason)
	failed.retryAt = p.until
	return rest, failed
}

// sitOut waits until the pause is over, unless it outlasts the retry budget.
func (p *pause) sitOut(ctx context.Context, budget *retry.Budget) error {
	for {
		rest, err := p.outlasts(budget, budget.Left())
		if err != nil || rest <= 0 {
			return err
		}
		if err := retry.Sleep(ctx, rest); err != nil {
			return err
		}
	}
}
