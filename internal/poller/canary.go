package poller

import (
	"context"
	"fmt"
	"time"

	"auditshipper/internal/aos"
	"auditshipper/internal/audit"
	"auditshipper/internal/coverage"
)

// A canary is a known record that is asked for, to learn whether the API still shows that time.

// peek shows a query's first pages to found, until that reports true. It stores nothing.
func (c *collection) peek(ctx context.Context, r Range, filter coverage.Filter, found func([]audit.Record) bool) (ok bool, err error) {
	const maxPages = 32
	f, pages := fetch{collection: c}, 0
	err = f.query(ctx, window{Range: r, filter: filter, attempts: 3}.query(), func(page aos.Page) (anyNew, more bool, err error) {
		ok, pages = found(page.Records), pages+1
		return true, !ok && pages < maxPages, nil
	})
	return ok, err
}

// askForCanary asks for a known record's second and, since that record may be gone, for the days around it.
func (o *operation) askForCanary(ctx context.Context, at time.Time, found func(filter int, page []audit.Record) bool) (ok bool, failure error) {
	second := coverage.SecondOf(at)
	end := second.To.Add(coverage.MaxZoneOffset)
	for _, r := range []Range{second, {From: end.Add(-longestWindow), To: end}} {
		for i, filter := range o.filters {
			ok, err := o.peek(ctx, r, filter, func(page []audit.Record) bool { return found(i, page) })
			if ok || stopsAll(err) {
				return ok, err
			}
			// A failure is no absence, unless it is a known one, or how the API says that it has nothing so old.
			if err != nil && !aos.IsBadRequest(err) && !o.failing().Overlaps(r.Widen(coverage.RecordSpan)) {
				failure = fmt.Errorf("asking for a known record in %s: %w", r, err)
			}
		}
	}
	return false, failure
}

// lastKnown returns the time of the last known record before a time, or zero.
func (o *operation) lastKnown(before time.Time) (time.Time, error) {
	at, err := o.store.LatestKnown(o.API.TenantID, before)
	if !o.state.Extent(before).Overlaps(coverage.SecondOf(at).Widen(coverage.MaxZoneOffset)) {
		return time.Time{}, err // The API files it elsewhere.
	}
	return at, err
}

// shownBefore returns the time of a record from before the limit that the API shows now, and the
// index of its filter. The time is zero if there is none.
func (o *operation) shownBefore(ctx context.Context, limit time.Time) (shown time.Time, filter int, err error) {
	known, err := o.lastKnown(limit)
	if err != nil || known.IsZero() {
		return shown, 0, err
	}
	plausible := Range{From: known.Add(-aos.MaxSpan), To: limit}
	_, err = o.askForCanary(ctx, known, func(under int, page []audit.Record) bool {
		for _, record := range page {
			if plausible.Holds(record.Time) {
				shown, filter = coverage.Earliest(shown, record.Time), under
			}
		}
		return !shown.IsZero()
	})
	return shown, filter, err
}

// ShowsBefore reports whether any record from before a time is known, and whether the API shows one now.
func (p *Poller) ShowsBefore(ctx context.Context, limit time.Time, retryFor time.Duration) (known, shown bool, err error) {
	o, err := p.operation(Manner{RetryFor: retryFor})
	if err != nil {
		return false, false, err
	}
	o.ready = context.Cause
	last, err := o.lastKnown(limit)
	if err != nil || last.IsZero() {
		return false, false, err
	}
	at, _, err := o.shownBefore(ctx, limit)
	return true, !at.IsZero(), err
}
