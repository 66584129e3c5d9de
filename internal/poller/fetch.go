package poller

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"auditshipper/internal/aos"
	"auditshipper/internal/audit"
	"auditshipper/internal/checkpoint"
	"auditshipper/internal/coverage"
	"auditshipper/internal/poller/paging"
)

const (
	// barrenPages in a row with nothing new show that paging will never end.
	barrenPages = 1000
	// restartsBeforeHalving allows for bad luck; more suggests that the window
	// takes longer than its skipToken lives.
	restartsBeforeHalving = 2
	// mostRestarts is for a window too short to halve.
	mostRestarts = 5
	// unsyncedBytes is how much of a window may be on its way to disk while its
	// next page is fetched.
	unsyncedBytes = 1 << 20
)

// outcome is what became of one window.
type outcome struct {
	window window
	Counts
	pace density
	// serverTime is the API's clock on the first page.
	serverTime time.Time
	// doubts are the parts of the window whose answers contradict each other.
	doubts coverage.Gaps
	// answer and tally are set once the window has been read whole.
	answer *paging.Answer
	tally  paging.Tally
	// sizes measures the answer, and top, which is its product with the most records.
	sizes   checkpoint.Sizes
	top     string
	belated belated

	// instead holds the windows that must be collected in this one's place.
	instead []window
	err     error
	// blamed is whether err is the fault of the window, not of the whole API.
	blamed bool
	// refused is whether err is a 400 for a range that the API may no longer keep.
	refused bool
}

// read is what the window vouches for: no answer holds its server's future.
func (o *outcome) read() coverage.Set {
	return coverage.SetOf(Range{From: o.window.From, To: coverage.Earliest(o.window.To, o.serverTime)}).Without(o.doubts.Ranges()...)
}

// fetch is one try at one window.
type fetch struct {
	*collection
	outcome
	unsynced []addition
}

type addition struct {
	*checkpoint.Added
	size int
}

// collectWindow returns once all that it fetched is on disk.
func (c *collection) collectWindow(ctx context.Context, w window) outcome {
	f := &fetch{collection: c, outcome: outcome{window: w, pace: density{window: w.Range}, belated: belated{}}}
	err := f.readWindow(ctx)
	if diskErr := f.awaitDisk(0); diskErr != nil {
		f.err = diskErr
	} else if err != nil {
		f.recoverFrom(ctx, err)
	}
	return f.outcome
}

// readWindow reads the window to its end, unless it finds it better split.
func (f *fetch) readWindow(ctx context.Context) error {
	seen := paging.NewAnswer(f.window.Range)
	err := f.query(ctx, f.window.query(), func(page aos.Page) (anyNew, more bool, err error) {
		if f.serverTime.IsZero() {
			f.serverTime = page.ServerTime.Truncate(time.Second)
		}
		f.pace.observe(page.Records)
		if parts := f.pace.partsWanted(int(f.idle.Load())); page.More() && parts > 1 {
			f.instead = f.window.split(parts)
		}
		return seen.AddPage(page.Records), f.instead == nil, f.keep(page.Records)
	})
	if err != nil || f.instead != nil {
		return err
	}
	top := seen.TopProduct()
	var sizes checkpoint.Sizes
	for i, size := range seen.Sizes(top) {
		sizes[i].Returned = size
	}
	if f.window.Span() > time.Second && sizes.Reach(f.caps) {
		f.instead = f.window.cutAt(f.pace.cutsAroundRecords())
		return nil
	}
	// A cap that is wrongly believed may cost requests, but must not make a gap.
	if f.peaks.Confirm(sizes, f.caps) {
		f.doubts = f.doubts.With(coverage.Gap{Range: f.window.Range, Filter: f.window.filter, Reason: cutOffSecond})
	}
	if err := f.checkPages(ctx, seen); err != nil {
		return err
	}
	f.answer, f.tally, f.sizes, f.top = seen, seen.Tally(), sizes, top
	return nil
}

// query shows each page to visit, until that wants no more.
func (f *fetch) query(ctx context.Context, query aos.Query, visit func(aos.Page) (anyNew, more bool, err error)) error {
	if err := f.ready(ctx); err != nil {
		return err
	}
	barren := 0
	for page, err := range f.pages(ctx, query) {
		if err != nil {
			return err
		}
		f.Fetched += len(page.Records)
		anyNew, more, err := visit(page)
		if page.Release(); err != nil || !more || !page.More() {
			return err
		}
		if barren++; anyNew {
			barren = 0
		}
		if barren >= barrenPages {
			return aos.NewQueryFailure(fmt.Sprintf("the API sent %d pages in a row with nothing new, so its pages would never end", barrenPages))
		}
		if err := f.ready(ctx); err != nil {
			return err
		}
	}
	return nil
}

// keep stores records that one page held. A stray is stored even if it prints a settled
// time, since no count would find it again.
func (f *fetch) keep(records []audit.Record) error {
	if w := &f.window; f.settled.Overlaps(w.Widen(coverage.RecordSpan)) {
		records = slices.DeleteFunc(slices.Clone(records), func(r audit.Record) bool { return f.settled.Holds(r.Time) && !w.Stray(r.Time) })
	}
	if len(records) == 0 {
		return nil
	}
	size := 0
	for i := range records {
		size += len(records[i].JSON)
	}
	if added := f.add(f.window.Range, records); added != nil {
		f.unsynced = append(f.unsynced, addition{added, size})
	}
	return f.awaitDisk(unsyncedBytes)
}

// awaitDisk waits until at most the given bytes are on their way to disk.
func (f *fetch) awaitDisk(mostBytes int) (err error) {
	size := 0
	for _, a := range f.unsynced {
		size += a.size
	}
	for len(f.unsynced) > 0 && (size > mostBytes || f.unsynced[0].Finished()) {
		oldest := f.unsynced[0]
		f.unsynced, size = f.unsynced[1:], size-oldest.size
		if failed := oldest.Wait(); failed != nil {
			err = failed
			continue
		}
		f.Add(Counts{New: oldest.New, Late: oldest.Late, Resent: oldest.Resent})
		f.belated.add(oldest.Belated)
	}
	return err
}

// recoverFrom plans other windows after a failure, or else finds out whose fault it is.
func (f *fetch) recoverFrom(ctx context.Context, err error) {
	w, kind := f.window, aos.KindOf(err)
	moved := errors.Is(err, errPagingMoved)
	switch restart := moved || kind == aos.PagingRefused; {
	case kind == aos.TimedOut && !w.suspect:
		// Halving must go on however long it takes, unless the server is silent.
		if f.patience.Left() > 0 || f.answersElsewhere(ctx, w) == nil {
			f.instead = w.split(2)
			return
		}
	case restart && w.Span() > time.Second && (moved || w.restarts >= restartsBeforeHalving):
		f.instead = w.split(2)
		return
	case restart && w.restarts < mostRestarts:
		w.restarts++
		f.instead = []window{w}
		return
	case stopsAll(err):
	default:
		f.refused = aos.IsBadRequest(err) && f.mayHaveAgedOut.Holds(w.From)
		f.blamed = w.suspect || f.refused || f.answersElsewhere(ctx, w) == nil
	}
	f.instead, f.err = nil, err
}
