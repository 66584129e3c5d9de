package poller

import (
	"context"
	"errors"
	"fmt"
	"time"

	"auditshipper/internal/aos"
	"auditshipper/internal/audit"
	"auditshipper/internal/checkpoint"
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
	f := &fetch{collection: c, outcome: outcome{window: w}}
	err := f.readPages(ctx)
	if diskErr := f.awaitDisk(0); diskErr != nil {
		f.err = diskErr
	} else if err != nil {
		f.instead, f.err = f.planAfter(ctx, err)
	}
	return f.outcome
}

// readPages reads the window to its end, unless it finds it better split.
func (f *fetch) readPages(ctx context.Context) error {
	seen, pace := newSightings(), density{window: f.window}
	err := f.query(ctx, f.window.query(), seen, func(page aos.Page) (bool, error) {
		if f.serverTime.IsZero() {
			f.serverTime = page.ServerTime
		}
		if !page.More() {
			return true, nil
		}
		pace.observe(page.Records)
		if parts := pace.partsWanted(int(f.idle.Load())); parts > 1 {
			f.instead = f.window.split(parts)
			return false, nil
		}
		if len(seen.repeated) >= mostUnsettled {
			return true, f.settleTimed(ctx, seen)
		}
		return true, nil
	})
	if err != nil || f.instead != nil {
		return err
	}
	return f.settleAll(ctx, seen)
}

// query stores each page as it comes, and shows it to visit until that returns false.
func (f *fetch) query(ctx context.Context, query aos.Query, seen *sightings, visit func(aos.Page) (bool, error)) error {
	if err := f.ready(ctx); err != nil {
		return err
	}
	barren := 0
	for page, err := range f.client.Pages(ctx, query, f.patience) {
		if err != nil {
			return err
		}
		f.Fetched += len(page.Records)
		err = f.store(page.Records)
		if page.Release(); err != nil {
			return err
		}
		if barren++; seen.addPage(page.Records) {
			barren = 0
		}
		if barren >= barrenPages && page.More() {
			return aos.NewQueryFailure(fmt.Sprintf("the API sent %d pages in a row with nothing new, so its pages would never end", barrenPages))
		}
		if more, err := visit(page); err != nil || !more || !page.More() {
			return err
		}
		if err := f.ready(ctx); err != nil {
			return err
		}
	}
	return nil
}

func (f *fetch) store(records []audit.Record) error {
	if len(records) == 0 {
		return nil
	}
	size := 0
	for i := range records {
		size += len(records[i].JSON)
	}
	f.unsynced = append(f.unsynced, addition{f.add(records), size})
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
	}
	return err
}

// planAfter returns the windows to collect after a failure, or the error that
// fails the window.
func (f *fetch) planAfter(ctx context.Context, err error) ([]window, error) {
	w := f.window
	moved := errors.Is(err, errPagingMoved)
	switch kind := aos.KindOf(err); {
	case kind == aos.TimedOut:
		if f.patience.Left() == 0 && !f.answersAtAll(ctx) {
			return nil, err
		}
		return w.split(2), nil
	case !moved && kind != aos.PagingRefused:
		return nil, err
	case w.span() > time.Second && (moved || w.restarts >= restartsBeforeHalving):
		return w.split(2), nil
	case w.restarts >= mostRestarts:
		return nil, err
	}
	w.restarts++
	return []window{w}, nil
}

// answersAtAll tells a server that is silent from one that is slow on long
// ranges, for which halving must go on however long it takes.
func (f *fetch) answersAtAll(ctx context.Context) bool {
	for _, err := range f.client.Pages(ctx, f.window.part(f.window.From, time.Second).query(), f.patience) {
		return err == nil
	}
	return false
}
