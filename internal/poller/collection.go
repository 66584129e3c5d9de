package poller

import (
	"context"
	"errors"
	"fmt"
	"iter"
	"slices"
	"sync/atomic"
	"time"

	"go.uber.org/zap"

	"auditshipper/internal/aos"
	"auditshipper/internal/audit"
	"auditshipper/internal/checkpoint"
	"auditshipper/internal/coverage"
	"auditshipper/internal/platform/retry"
)

// noticeInterval is how often a long collection logs how far it has got.
const noticeInterval = 15 * time.Second

// collection is the one operation behind every caller: read these windows.
type collection struct {
	*Poller
	destination
	manner   Manner
	patience *retry.Patience
	// settled is the time whose records are counted and not shipped.
	settled coverage.Set
	// mayHaveAgedOut is where a 400 need be no fault.
	mayHaveAgedOut coverage.Set
	// caps are the sizes at which the API is known to cut an answer off.
	caps  []int
	peaks checkpoint.Peaks
	// avoid is where the API is known to fail.
	avoid coverage.Set
	// scarce is whether requests have run out before, so that none is spent on speed.
	scarce bool
	// onOutcome hears of each window that has not failed, onGap of each gap, and onRefused of each
	// 400 in mayHaveAgedOut. onAdvance is called where enough has been done to be worth a commit.
	onOutcome        func(*outcome) error
	onGap, onRefused func(coverage.Gap)
	onAdvance        func() error

	counts Counts
	// cuts is where the windows that were cut short should end the next time.
	cuts []time.Time
	// idle is how many more windows could run if there were any.
	idle atomic.Int32
	// done and total add up the lengths of windows, in seconds.
	done, total float64
	noticed     time.Time
}

// destination takes the records that a collection finds.
type destination struct {
	// ready blocks until there is room for another page.
	ready func(context.Context) error
	// add takes what one page of a query for the range held. It returns nil if it has finished.
	add func(Range, []audit.Record) *checkpoint.Added
}

func (p *Poller) collection(into destination, manner Manner) *collection {
	patience := retry.NewPatience(manner.RetryFor)
	patience.SitsOut = manner.SitsOut
	return &collection{Poller: p, destination: into, manner: manner, patience: patience, noticed: time.Now()}
}

// pages asks the API, and notes its clock.
func (c *collection) pages(ctx context.Context, query aos.Query) iter.Seq2[aos.Page, error] {
	return func(yield func(aos.Page, error) bool) {
		for page, err := range c.source.Pages(ctx, query, c.patience) {
			if err == nil && page.ClockKnown {
				c.heard.Store(page.ServerTime.Unix())
			} else if err == nil {
				c.heard.Store(0)
			}
			if !yield(page, err) {
				return
			}
		}
	}
}

// run reads the windows, and narrows those that fail down to gaps. An error means
// that it had to stop, and what it has not reported is then still to be read.
func (c *collection) run(ctx context.Context, windows []window) error {
	defer c.pool.Enter()()
	for _, w := range windows {
		c.total += w.Span().Seconds()
	}
	failures, err := c.readAll(ctx, windows)
	if err == nil {
		failures, err = c.narrow(ctx, failures)
	}
	for _, failed := range failures {
		gap := coverage.Gap{Range: failed.Range, Filter: failed.filter, Reason: failed.cause.Error()}
		if failed.refused {
			c.onRefused(gap)
			continue
		}
		c.onGap(gap)
		if err != nil {
			c.cuts = append(c.cuts, failed.From, failed.Middle())
		}
	}
	return err
}

// readAll returns the windows that failed by their own fault.
func (c *collection) readAll(ctx context.Context, waiting []window) (failures []failure, firstErr error) {
	caller := ctx
	ctx, stop := context.WithCancelCause(ctx)
	defer stop(nil)
	outcomes := make(chan outcome)
	for running, worthCommit := 0, false; ; running-- {
		workers := c.API.Concurrency
		if c.pool.Crowded() {
			workers = 1
		}
		for ; running < workers && len(waiting) > 0 && firstErr == nil; running++ {
			w := waiting[0]
			waiting = waiting[1:]
			go func() { outcomes <- c.collectWindow(ctx, w) }()
		}
		if !c.scarce {
			c.idle.Store(int32(max(workers-running, 0)))
		}
		if running == 0 {
			c.keepSplits(waiting)
			return failures, firstErr
		}
		if worthCommit {
			if err := c.onAdvance(); err != nil && firstErr == nil {
				firstErr = err
				stop(err)
			}
		}

		o := <-outcomes
		c.counts.Add(o.Counts)
		if o.err == nil {
			o.err = c.onOutcome(&o)
		}
		worthCommit = o.err == nil && o.instead == nil && (o.pace.pages > 1 || o.window.Span() >= coverage.Day || o.window.derived)
		switch {
		case o.blamed:
			failures = append(failures, failure{o.window, o.err, o.refused})
		case o.err != nil:
			// Smaller parts are no help with a full disk.
			if _, ofTheAPI := errors.AsType[*aos.Error](o.err); ofTheAPI || caller.Err() != nil {
				c.cutShort(&o)
			}
			if firstErr == nil {
				firstErr = describe(&o)
			}
			// Pages that are under way were paid for, and the pause stops the rest.
			if aos.KindOf(o.err) != aos.Throttled {
				stop(o.err)
			}
		default:
			waiting = c.finish(&o, waiting)
		}
		c.reportProgress()
	}
}

// stopsAll reports whether err is a failure that says nothing of the range.
func stopsAll(err error) bool {
	kind := aos.KindOf(err)
	return err != nil && (kind == aos.TenantFailed || kind == aos.Throttled)
}

func describe(o *outcome) error {
	if stopsAll(o.err) {
		return o.err
	}
	return fmt.Errorf("collecting %s: %w", o.window.Range, o.err)
}

// finish returns the windows that wait, with any that take this one's place.
func (c *collection) finish(o *outcome, waiting []window) []window {
	if o.instead == nil {
		c.done += o.window.Span().Seconds()
		for _, doubt := range o.doubts {
			c.onGap(doubt)
		}
		return waiting
	}
	for i := range o.instead {
		o.instead[i].derived = true
	}
	// Keeping the oldest first moves the mark soonest.
	waiting = slices.Concat(o.instead, waiting)
	sortWindows(waiting)
	return waiting
}

// cutShort has a window on which requests were spent taken up in smaller parts.
func (c *collection) cutShort(o *outcome) {
	switch {
	case o.pace.requests == 0:
		c.keepSplits([]window{o.window})
	case o.window.Span() > time.Second:
		c.cuts = append(c.cuts, o.pace.cutsForLess()...)
	case aos.KindOf(o.err) == aos.Throttled:
		// It has no smaller parts, and must not use up every quota to come.
		c.onGap(coverage.Gap{Range: o.window.Range, Filter: o.window.filter, Reason: o.err.Error()})
	}
}

// keepSplits remembers the first few splits that were never carried out, so that
// the requests which led to them are not spent again.
func (c *collection) keepSplits(unread []window) {
	for _, w := range unread[:min(len(unread), 4)] {
		if w.derived {
			c.cuts = append(c.cuts, w.From, w.Middle(), w.To)
		}
	}
}

func (c *collection) reportProgress() {
	fraction := c.done / max(c.total, 1)
	if c.manner.OnProgress != nil {
		c.manner.OnProgress(fraction, c.counts)
	}
	if time.Since(c.noticed) >= noticeInterval && fraction < 1 {
		c.noticed = time.Now()
		c.log.Info("still collecting", zap.Int("percent", int(100*fraction)), zap.Int("fetched", c.counts.Fetched), zap.Int("new", c.counts.New))
	}
}
