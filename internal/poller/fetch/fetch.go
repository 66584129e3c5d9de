// Package fetch reads a range of time from the API, and says which parts of it are complete.
//
// Suppose that the range is 20 days, and that one record on day 10 makes the API fail.
// A query may span a week, so [Windows] cuts the range into three. [Reader.Read] asks
// for them side by side, and hands each page to its [Destination]. The first and the
// third window are answered whole, and are reported as read. The second fails, though
// the API answers for another minute. So it is halved again and again, until only the
// seconds around the bad record fail. Those are reported as a gap, and the rest as read.
//
// A window is also split if it times out, if it reaches a known cap, or if workers are
// idle. Its parts always cover all of it again, so a split costs requests and never a record.
//
// The package does not decide what to read, and stores no progress. Its caller does both.
package fetch

import (
	"context"
	"iter"
	"sync/atomic"
	"time"

	"auditshipper/internal/aos"
	"auditshipper/internal/audit"
	"auditshipper/internal/checkpoint"
	"auditshipper/internal/coverage"
	"auditshipper/internal/platform/retry"
	"auditshipper/internal/poller/paging"
)

// Source is the API, as an *aos.Client offers it.
type Source interface {
	Pages(context.Context, aos.Query, *retry.Budget) iter.Seq2[aos.Page, error]
}

// Destination takes the records that a Reader finds. Several workers call it at once.
type Destination struct {
	// Ready blocks until there is room for another page.
	Ready func(context.Context) error
	// Add takes records that one query for the range returned together.
	// It returns the write to wait for, or nil if there is none.
	Add func(coverage.Range, []audit.Record) *checkpoint.Added
}

// Reader makes the requests of one poll, sweep or backfill. All its fields must be
// set, and calls of Read must not overlap.
type Reader struct {
	Source      Source
	Destination Destination
	Pool        *aos.Pool
	// Concurrency is how many windows may be read at once.
	Concurrency int
	RetryBudget *retry.Budget
	// Now is the API's clock.
	Now func() time.Time
	// OnPage sees each page as it arrives. Several workers call it at once.
	OnPage func(aos.Page)
	// OnProgress is told what fraction of the windows so far is done.
	OnProgress func(fraction float64)

	counts Counts
	// idleWorkers is how many more windows could run if there were any.
	idleWorkers atomic.Int32
	// doneSeconds and totalSeconds add up the lengths of windows.
	doneSeconds, totalSeconds float64
}

// Counts are the records that the API returned, and what the destination made of them.
type Counts struct{ Fetched, New, Late, Resent int }

func (c *Counts) add(other Counts) {
	c.Fetched += other.Fetched
	c.New += other.New
	c.Late += other.Late
	c.Resent += other.Resent
}

// Counts adds up all calls of Read, also those that failed.
func (r *Reader) Counts() Counts { return r.counts }

// Hints are what earlier readings have shown of the API.
type Hints struct {
	// Settled is the time whose records are counted, and not stored.
	Settled coverage.Set
	// MayHaveAgedOut is where a 400 may only mean that the API keeps nothing so old.
	MayHaveAgedOut coverage.Set
	// Failing is where the API is known to fail.
	Failing coverage.Set
	// Caps are the sizes at which the API is believed to cut an answer off. Peaks may disprove some.
	Caps  []int
	Peaks checkpoint.Peaks
	// SaveRequests is set if requests have run out before, so that none is spent on speed.
	SaveRequests bool
}

// Handler is told what becomes of the windows. It is called on the goroutine that called Read.
type Handler struct {
	// OnRead gets each window that was answered whole, once its records are on disk.
	OnRead func(*Result) error
	// OnGap gets each range that fails, or whose answers contradict each other.
	OnGap func(coverage.Gap)
	// OnRefused gets each range in Hints.MayHaveAgedOut that the API refuses with a 400.
	OnRefused func(coverage.Gap)
	// Commit is called when enough has been done to be worth storing.
	Commit func() error
}

// Result is a window that was answered whole.
type Result struct {
	Range  coverage.Range
	Filter coverage.Filter
	// Complete is the range less the API's future, and less what is reported as a gap.
	Complete coverage.Set
	Answer   *paging.Answer
	Tally    paging.Tally
	// Sizes measures the answer, and TopProduct's part of it.
	Sizes      checkpoint.Sizes
	TopProduct string
}

// Summary is what a call of Read has learned, even if it failed.
type Summary struct {
	// Cuts are where windows should end the next time, since longer ones were interrupted.
	Cuts    []time.Time
	Belated Belated
}

// Read reads the windows, and narrows those that fail down to gaps. An error means
// that it had to stop. What it has not reported is then still to be read.
func (r *Reader) Read(ctx context.Context, windows []Window, hints Hints, handler Handler) (Summary, error) {
	defer r.Pool.Enter()()
	for _, w := range windows {
		r.totalSeconds += w.Span().Seconds()
	}
	s := &scheduler{reader: r, hints: hints, handler: handler, belated: Belated{}}
	err := s.run(ctx, windows)
	return Summary{Cuts: s.cuts, Belated: s.belated}, err
}

// StopsTenant reports whether err is a failure that says nothing of the range,
// so that no other query would fare better.
func StopsTenant(err error) bool {
	kind := aos.KindOf(err)
	return err != nil && (kind == aos.TenantFailed || kind == aos.Throttled)
}
