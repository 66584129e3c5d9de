package poller

import (
	"context"
	"fmt"
	"sync/atomic"
	"time"

	"auditshipper/internal/aos"
	"auditshipper/internal/audit"
	"auditshipper/internal/checkpoint"
	"auditshipper/internal/retry"
)

// hopelessFailures is how many windows may fail, with none succeeding between,
// before the rest are left for another time.
const hopelessFailures = 3

// collection is the one operation behind every caller: collect this range.
type collection struct {
	client      *aos.Client
	pool        *aos.Pool
	filters     []aos.Filter
	concurrency int
	patience    *retry.Patience
	destination
	// onAdvance hears of progress that is not the last. Both hooks may be nil.
	onAdvance  func(progress) error
	onProgress func(fraction float64, sofar Counts)

	// idle is how many more windows could run if there were any.
	idle atomic.Int32
}

// destination takes the records that a collection finds.
type destination struct {
	// ready blocks until there is room for another page.
	ready func(context.Context) error
	add   func([]audit.Record) *checkpoint.Added
}

func (p *Poller) adder(intake checkpoint.Intake) destination {
	return destination{p.gate.Wait, func(records []audit.Record) *checkpoint.Added { return p.store.Add(intake, records) }}
}

func (p *Poller) collection(into destination, patience *retry.Patience) *collection {
	return &collection{client: p.client, pool: p.pool, filters: p.filters(), concurrency: p.API.Concurrency, patience: patience, destination: into}
}

// progress is how far a collection has got.
type progress struct {
	Counts
	// completeTo ends the leading part of the range that is all on disk, and
	// was all in the server's past. It is zero while there is none.
	completeTo time.Time
	// serverTime is the earliest that the server's clock showed.
	serverTime time.Time
}

// outcome is what became of one window.
type outcome struct {
	window window
	Counts
	serverTime time.Time
	// instead holds the windows that must be collected in this one's place.
	instead []window
	err     error
}

// run collects the range. A failed window does not keep the others from being
// collected, unless they would fail too. The error is the first one.
func (c *collection) run(ctx context.Context, r Range) (progress, error) {
	ctx, stop := context.WithCancelCause(ctx)
	defer stop(nil)
	defer c.pool.Enter()()
	work := newAgenda(r.WholeSeconds(), c.filters)
	outcomes := make(chan outcome)
	var reached progress
	var firstErr error
	fail := func(err error, hopeless bool) {
		if firstErr == nil {
			firstErr = err
		}
		if hopeless {
			stop(err)
		}
	}
	for failuresInARow := 0; ; {
		workers := c.concurrency
		if c.pool.Crowded() {
			workers = 1
		}
		for len(work.running) < workers && len(work.waiting) > 0 && ctx.Err() == nil {
			w := work.start()
			go func() { outcomes <- c.collectWindow(ctx, w) }()
		}
		c.idle.Store(int32(max(workers-len(work.running), 0)))
		moved := work.completeTo().After(reached.completeTo)
		reached.completeTo = work.completeTo()
		if len(work.running) == 0 {
			if len(work.waiting) > 0 {
				fail(context.Cause(ctx), true)
			}
			return reached, firstErr
		}
		if moved && c.onAdvance != nil {
			if err := c.onAdvance(reached); err != nil {
				fail(err, true)
			}
		}

		o := <-outcomes
		work.finish(o)
		reached.Add(o.Counts)
		reached.serverTime = earliest(reached.serverTime, o.serverTime)
		switch {
		case o.err != nil && aos.KindOf(o.err) == aos.TenantFailed:
			fail(o.err, true)
		case o.err != nil:
			failuresInARow++
			fail(&WindowError{o.window.Range, o.err}, failuresInARow >= hopelessFailures)
		case o.instead == nil:
			failuresInARow = 0
		}
		if c.onProgress != nil {
			c.onProgress(work.fractionDone(), reached.Counts)
		}
	}
}

// WindowError is a failure that may concern only part of a range.
type WindowError struct {
	Range Range
	Cause error
}

func (e *WindowError) Error() string { return fmt.Sprintf("collecting %s: %v", e.Range, e.Cause) }
func (e *WindowError) Unwrap() error { return e.Cause }
