package poller

import (
	"cmp"
	"context"
	"maps"
	"slices"
	"time"

	"auditshipper/internal/checkpoint"
	"auditshipper/internal/coverage"
)

// dayCount compares a sweep's count of one day with what was known of it.
type dayCount struct {
	records, highest int
	// expected is the least that the earlier readings lead one to expect.
	expected int
	// missing is how many known records the API lacks, also of those that no reading has counted.
	missing int
	// agedOut is whether the API shows nothing as old as the day's first known record.
	agedOut bool
}

func (s *sweeper) countOf(t *checkpoint.Tenant, h checkpoint.History) dayCount {
	date := coverage.Date(h.Day.From)
	c := dayCount{highest: t.HighestOf(h), records: min(max(s.job.First.Found[date].Records, s.job.Second.Found[date].Records), h.Collected)}
	asked := t.Extent(s.job.To).Within(h.Day).Without(t.GivenUp.Ranges()...)
	// However often records have been rewritten, each known second had one at least.
	seconds := 0
	c.expected = c.highest
	for _, second := range h.Seconds {
		if !asked.Holds(second.Time) {
			c.expected -= second.Records
		} else if !t.Wider.Holds(second.Time) {
			seconds++
		}
	}
	c.missing = max(max(c.expected, seconds)-c.records, 0)
	if c.highest == 0 {
		c.expected = seconds
	}
	c.agedOut = len(h.Seconds) > 0 && !s.hasShownBefore(h.Day.From) && !s.hasShownBefore(h.Seconds[0].Time.Add(time.Second))
	return c
}

// daysToJudge are the unsettled days that have ended, and that this sweep and an earlier reading have read whole.
func (s *sweeper) daysToJudge() []Range {
	read := s.job.First.Done.Clone()
	for _, gap := range s.op.state.GivenUp {
		read.Add(gap.Range, gap.Filter, s.op.filters)
	}
	partial := s.unsettled().Without(read.All...).With(slices.Concat(s.job.Skipped, s.op.state.Gaps.Ranges())...)
	return s.unsettled().Within(Range{To: coverage.DayOf(s.job.To).From}).Without(partial.WholeDays()...).Days()
}

// askAgain asks for each day that lacks known records on its own. It adds the
// hours around it, where the API files those that print a local time.
func (s *sweeper) askAgain(ctx context.Context) error {
	var wanted coverage.Set
	var midnights []time.Time
	for _, day := range s.daysToJudge() {
		h, err := s.op.store.History(s.op.tenant.API.TenantID, day)
		if err != nil {
			return err
		}
		if s.countOf(&s.op.state, h).missing > 0 {
			wanted = wanted.With(day.Widen(coverage.MaxZoneOffset))
			midnights = append(midnights, day.From, day.To)
		}
	}
	return s.count(ctx, &s.job.Second, wanted.Within(s.op.state.Extent(s.job.To)...).Within(Range{To: s.job.To}), midnights...)
}

// settle judges the days, and ends the sweep.
func (s *sweeper) settle(ctx context.Context) error {
	// The API may have gone blank since it showed a record, and then nothing has aged out.
	alive := true
	if len(s.job.Second.Done.All) > 0 {
		var err error
		alive, err = s.askBefore(ctx, s.job.To)
		if err != nil {
			return err
		}
	}
	for _, gap := range s.job.Refused {
		// A 400 is a fault where the API shows older records.
		if oldest := s.job.Oldest[slices.Index(s.op.filters, gap.Filter)]; !oldest.IsZero() && oldest.Before(gap.From) {
			s.op.noteGap(gap)
		}
	}
	if err := cmp.Or(s.noteLostHistory(), s.op.commit()); err != nil {
		return err
	}
	elapsed := max(s.op.clock.now().past().Sub(s.job.Began), 0).Truncate(coverage.Day)
	err := s.op.store.Settle(s.op.tenant.API.TenantID, s.daysToJudge(), func(t *checkpoint.Tenant, h checkpoint.History) *checkpoint.SettledDay {
		if t.Sweep == nil || !sameQueries(t.Scope, s.op.tenant.scope()) || t.OpenGaps().Ranges().Overlaps(h.Day) {
			return nil
		}
		c := s.countOf(t, h)
		// In a sweep that was interrupted, the days just after its oldest record may have aged out meanwhile.
		unclear := c.agedOut && !alive || !c.agedOut && elapsed > 0 && !s.hasShownBefore(h.Day.From.Add(-elapsed))
		if c.records < c.expected && unclear || !s.agrees(t, h.Day, c) || h.Day.To.After(s.op.tenant.SweepRange.Before(s.job.Began)) {
			return nil
		}
		return s.describe(t, h, c)
	})
	if err != nil {
		return err
	}
	s.endSweep(func(t *checkpoint.Tenant) {
		for _, reading := range []checkpoint.Reading{s.job.First, s.job.Second} {
			for date, found := range reading.Found {
				// This also ends the shortfall of a day that a gap keeps from being judged.
				t.Raise(date, found.Records)
				if found.Records >= t.Shrunk[date].Highest {
					delete(t.Shrunk, date)
				}
			}
		}
		open := map[string]bool{}
		for _, day := range t.Unsettled(s.job.To.Add(furthestAhead)).Days() {
			open[coverage.Date(day.From)] = true
		}
		maps.DeleteFunc(t.Highest, func(date string, _ int) bool { return !open[date] })
		maps.DeleteFunc(t.Shrunk, func(date string, _ checkpoint.Shortfall) bool { return !open[date] })
		t.Blank, t.NoRecords = nil, false
	})
	return s.op.commit()
}

// agrees reports whether the day's count lets it settle, and keeps track of a day that has shrunk.
func (s *sweeper) agrees(t *checkpoint.Tenant, day Range, c dayCount) bool {
	date := coverage.Date(day.From)
	if c.records >= c.expected || c.agedOut {
		delete(t.Shrunk, date)
		return c.records <= c.highest
	}
	if len(s.left(&s.job.Second, s.unsettled().Within(day))) > 0 {
		return false // A backfill has only just raised the count.
	}
	shortfall, known := t.Shrunk[date]
	if !known || c.records < shortfall.Records {
		shortfall = checkpoint.Shortfall{Since: s.job.Began}
	}
	shortfall.Records, shortfall.Highest = c.records, c.expected
	if t.Shrunk == nil {
		t.Shrunk = map[string]checkpoint.Shortfall{}
	}
	t.Shrunk[date] = shortfall
	return shortfall.Accepted || known && !shortfall.Since.After(s.op.tenant.SweepRange.Before(s.job.Began))
}

func (s *sweeper) describe(t *checkpoint.Tenant, h checkpoint.History, c dayCount) *checkpoint.SettledDay {
	settled := &checkpoint.SettledDay{
		Day: h.Day.From, Covered: s.unsettled().Within(h.Day), Compared: s.job.Began,
		API: t.Scope.API, Products: t.Scope.Products, GeoLocations: t.Scope.GeoLocations,
		Records: c.records, Collected: h.Collected, Misdated: h.Misdated, Undated: s.job.First.Found[coverage.Date(h.Day.From)].Undated,
		GivenUp: t.GivenUp.Within(h.Day),
	}
	if c.agedOut {
		settled.AgedOut = c.missing
	} else {
		settled.Removed = c.missing
	}
	if s.hasShownBefore(h.Day.From) {
		settled.Sealable = settled.Covered.Covers(h.Day)
		settled.GivenUp = append(settled.GivenUp, s.job.Refused.Within(h.Day)...)
		t.Unsealable = t.Unsealable.Without(h.Day)
	} else {
		t.Unsealable = t.Unsealable.With(settled.Covered...)
	}
	return settled
}

// noteLostHistory finds what the API dropped while nothing was collected: it no longer
// shows the last records from before the stop, nor any of the time after them.
func (s *sweeper) noteLostHistory() error {
	oldest := s.oldest()
	gone, err := s.op.lastKnown(oldest)
	unsettled := s.unsettled()
	s.op.change(func(t *checkpoint.Tenant) {
		if t.Sweep == nil {
			return
		}
		for _, stop := range t.Stopped {
			for _, r := range unsettled {
				if r.Overlaps(stop) && !gone.IsZero() && oldest.After(stop.From) {
					t.Lost = t.Lost.With(r.Clip(Range{To: stop.To}))
				}
			}
		}
		// Records that show again were not lost.
		t.Stopped = nil
		if !oldest.IsZero() {
			t.Lost = t.Lost.Within(Range{To: oldest}).Without(t.GivenUp.Ranges()...)
		}
	})
	return err
}
