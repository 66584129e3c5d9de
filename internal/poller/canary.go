package poller

import (
	"context"
	"fmt"
	"time"

	"auditshipper/internal/aos"
	"auditshipper/internal/audit"
	"auditshipper/internal/checkpoint"
	"auditshipper/internal/coverage"
	"auditshipper/internal/poller/fetch"
)

// An empty answer proves nothing by itself: the API may have gone blank, or dropped its
// old records. So the poller asks for a canary record, which is one that it already knows.

// askForCanary asks for a known record's second and, since that record may be gone, for the days around it.
func (o *operation) askForCanary(ctx context.Context, at time.Time, found func(filter int, page []audit.Record) bool) (ok bool, failure error) {
	second := coverage.SecondOf(at)
	end := second.To.Add(coverage.MaxZoneOffset)
	for _, r := range []Range{second, {From: end.Add(-fetch.LongestWindow), To: end}} {
		for i, filter := range o.filters {
			ok, err := o.reader.Peek(ctx, r, filter, func(page []audit.Record) bool { return found(i, page) })
			if ok || fetch.StopsTenant(err) {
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
	at, err := o.store.LatestKnown(o.tenant.API.TenantID, before)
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

// noticeBlank brings the next sweep forward if this poll shows that the API has gone blank,
// or has recovered. Otherwise a blank API would pass for healthy for up to a day.
func (o *operation) noticeBlank(ctx context.Context, polled time.Time) error {
	fetched, blank := o.reader.Counts().Fetched > 0, o.state.Blank
	mayHaveGoneBlank, hasRecovered := !fetched && blank == nil, fetched && blank != nil && !blank.Accepted
	if polled.IsZero() || o.state.SweepWanted || !mayHaveGoneBlank && !hasRecovered {
		return nil
	}
	if mayHaveGoneBlank {
		now := o.clock.now().past()
		last, err := o.lastKnown(now)
		if err != nil || last.Before(o.tenant.Lookback.Before(polled)) || o.state.Wider.Holds(last) {
			return err // The lookback is empty, as far as is known.
		}
		// One empty answer may be a fluke. If the canary fails, the next poll asks again.
		if shown, _, err := o.shownBefore(ctx, now); err != nil || !shown.IsZero() {
			return nil
		}
	}
	o.change(func(t *checkpoint.Tenant) { t.SweepWanted = true })
	return o.commit()
}

// ShowsBefore reports whether any record from before a time is known, and whether the API shows one now.
func (p *Poller) ShowsBefore(ctx context.Context, limit time.Time, retryFor time.Duration) (known, shown bool, err error) {
	o, err := p.newOperation(Options{RetryFor: retryFor})
	if err != nil {
		return false, false, err
	}
	o.reader.Destination.Ready = context.Cause
	last, err := o.lastKnown(limit)
	if err != nil || last.IsZero() {
		return false, false, err
	}
	at, _, err := o.shownBefore(ctx, limit)
	return true, !at.IsZero(), err
}
