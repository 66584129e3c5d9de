package fetch

import (
	"context"
	"errors"
	"slices"
	"time"

	"auditshipper/internal/aos"
	"auditshipper/internal/audit"
	"auditshipper/internal/checkpoint"
	"auditshipper/internal/coverage"
	"auditshipper/internal/poller/paging"
)

const (
	// restartsBeforeHalving allows for bad luck; more suggests that the window
	// takes longer than its skipToken lives.
	restartsBeforeHalving = 2
	// maxRestarts is for a window too short to halve.
	maxRestarts = 5
	// maxUnsyncedBytes is how much of a window may be on its way to disk while its
	// next page is fetched.
	maxUnsyncedBytes = 1 << 20

	cutOffSecond = "one second has more records than the API returns for a query"
)

// outcome is what became of one window. If err is nil, either result or instead is set.
type outcome struct {
	window  Window
	counts  Counts
	belated Belated
	density density

	result *Result
	// gaps are the parts of an answered window whose counts cannot be trusted.
	gaps coverage.Gaps

	// instead holds the windows that must be read in this one's place.
	instead []Window

	err error
	// blamed is whether err is the fault of the window, not of the whole API.
	blamed bool
	// refused is whether err is a 400 for a range that the API may no longer keep.
	refused bool
}

// attempt is one worker's try at one window.
type attempt struct {
	reader   *Reader
	hints    *Hints
	window   Window
	unsynced []write
	out      outcome
}

// write is records on their way to disk.
type write struct {
	added *checkpoint.Added
	bytes int
}

// tryWindow returns once all that it fetched is on disk.
func tryWindow(ctx context.Context, reader *Reader, hints *Hints, w Window) outcome {
	a := &attempt{reader: reader, hints: hints, window: w}
	a.out = outcome{window: w, density: density{window: w.Range}, belated: Belated{}}
	err := a.read(ctx)
	if diskErr := a.awaitDisk(0); diskErr != nil {
		a.out.err = diskErr
	} else if err != nil {
		a.recoverFrom(ctx, err)
	}
	return a.out
}

// read reads the window to its end, unless it finds it better split.
func (a *attempt) read(ctx context.Context) error {
	w, answer := a.window, paging.NewAnswer(a.window.Range)
	var serverTime time.Time // The API's clock on the first page.
	err := a.query(ctx, w.query(), func(page aos.Page) (anyNew, readOn bool, err error) {
		if serverTime.IsZero() {
			serverTime = page.ServerTime.Truncate(time.Second)
		}
		a.out.density.observe(page.Records)
		if parts := a.out.density.partsWanted(int(a.reader.idleWorkers.Load())); page.More() && parts > 1 {
			a.out.instead = w.split(parts)
		}
		return answer.AddPage(page.Records), a.out.instead == nil, a.keep(page.Records)
	})
	if err != nil || a.out.instead != nil {
		return err
	}

	top := answer.TopProduct()
	var sizes checkpoint.Sizes
	for i, size := range answer.Sizes(top) {
		sizes[i].Returned = size
	}
	if w.Span() > time.Second && sizes.Reach(a.hints.Caps) {
		a.out.instead = w.cutAt(a.out.density.cutsAroundRecords())
		return nil
	}
	// A cap that is wrongly believed may cost requests, but must not make a gap.
	if a.hints.Peaks.Confirm(sizes, a.hints.Caps) {
		a.out.gaps = a.out.gaps.With(w.gap(cutOffSecond))
	}
	if err := a.checkPages(ctx, answer); err != nil {
		return err
	}

	past := coverage.Range{From: w.From, To: coverage.Earliest(w.To, serverTime)}
	a.out.result = &Result{
		Range: w.Range, Filter: w.filter, Complete: coverage.SetOf(past).Without(a.out.gaps.Ranges()...),
		Answer: answer, Tally: answer.Tally(), Sizes: sizes, TopProduct: top,
	}
	return nil
}

// query is Reader.query, and counts the records as fetched.
func (a *attempt) query(ctx context.Context, query aos.Query, visit visitor) error {
	return a.reader.query(ctx, query, func(page aos.Page) (anyNew, readOn bool, err error) {
		a.out.counts.Fetched += len(page.Records)
		return visit(page)
	})
}

// keep stores records that one page held, except those of settled days. A misdated record
// is stored even if it prints a settled time, since no count would find it again.
func (a *attempt) keep(records []audit.Record) error {
	if settled := a.hints.Settled; settled.Overlaps(a.window.Widen(coverage.RecordSpan)) {
		records = slices.DeleteFunc(slices.Clone(records), func(r audit.Record) bool { return settled.Holds(r.Time) && !a.window.Misdated(r.Time) })
	}
	if len(records) == 0 {
		return nil
	}
	size := 0
	for i := range records {
		size += len(records[i].JSON)
	}
	if added := a.reader.Destination.Add(a.window.Range, records); added != nil {
		a.unsynced = append(a.unsynced, write{added, size})
	}
	return a.awaitDisk(maxUnsyncedBytes)
}

// awaitDisk waits until at most the given bytes are on their way to disk.
func (a *attempt) awaitDisk(maxBytes int) (err error) {
	size := 0
	for _, w := range a.unsynced {
		size += w.bytes
	}
	for len(a.unsynced) > 0 && (size > maxBytes || a.unsynced[0].added.Finished()) {
		oldest := a.unsynced[0].added
		size -= a.unsynced[0].bytes
		a.unsynced = a.unsynced[1:]
		if failed := oldest.Wait(); failed != nil {
			err = failed
			continue
		}
		a.out.counts.add(Counts{New: oldest.New, Late: oldest.Late, Resent: oldest.Resent})
		a.out.belated.add(oldest.Belated)
	}
	return err
}

// recoverFrom plans other windows after a failure, or else finds out whose fault it is.
func (a *attempt) recoverFrom(ctx context.Context, err error) {
	w, kind := a.window, aos.KindOf(err)
	moved := errors.Is(err, errPagingMoved)
	restart := moved || kind == aos.PagingRefused
	switch {
	case kind == aos.TimedOut && !w.suspect:
		// Halving must go on however long it takes, unless the server is silent.
		if a.reader.RetryBudget.Left() > 0 || a.answersElsewhere(ctx) {
			a.out.instead = w.split(2)
			return
		}
	case restart && w.Span() > time.Second && (moved || w.restarts >= restartsBeforeHalving):
		a.out.instead = w.split(2)
		return
	case restart && w.restarts < maxRestarts:
		w.restarts++
		a.out.instead = []Window{w}
		return
	case StopsTenant(err):
	default:
		a.out.refused = aos.IsBadRequest(err) && a.hints.MayHaveAgedOut.Holds(w.From)
		a.out.blamed = w.suspect || a.out.refused || a.answersElsewhere(ctx)
	}
	a.out.instead, a.out.err = nil, err
}

// answersElsewhere asks for a minute outside the window, to tell the window's fault from an outage.
func (a *attempt) answersElsewhere(ctx context.Context) bool {
	w, now := a.window, a.reader.Now()
	before := now
	if w.To.After(now.Add(-2 * time.Minute)) {
		// Another minute each time, in case that one fails too.
		before = w.From.Add(-time.Duration(1+now.Unix()%30) * time.Minute)
	}
	minute := coverage.Range{From: before.Add(-time.Minute), To: before}
	for _, bad := range slices.Backward(a.hints.Failing.With(w.Range)) {
		if bad.Widen(coverage.RecordSpan).Overlaps(minute) {
			minute = coverage.Range{From: bad.From.Add(-2 * time.Minute), To: bad.From.Add(-time.Minute)}
		}
	}
	answer, fruitful := paging.NewAnswer(minute), 0
	err := a.query(ctx, Window{Range: minute, filter: w.filter, attempts: 1}.query(), func(page aos.Page) (anyNew, readOn bool, err error) {
		anyNew = answer.AddPage(page.Records)
		if anyNew {
			fruitful++
		}
		return anyNew, fruitful < 2, nil
	})
	return err == nil
}
