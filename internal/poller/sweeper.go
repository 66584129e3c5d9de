package poller

import (
	"cmp"
	"context"
	"slices"
	"time"

	"auditshipper/internal/checkpoint"
	"auditshipper/internal/coverage"
	"auditshipper/internal/poller/fetch"
)

// sweeper is one run's work on a sweep.
type sweeper struct {
	op  *operation
	job *checkpoint.Sweep
	// askedBefore holds the times before which a canary has been asked for.
	askedBefore []time.Time
}

// save has the next commit store the sweep's progress, unless the sweep has been called off.
func (s *sweeper) save() {
	s.op.change(func(t *checkpoint.Tenant) {
		if t.Sweep != nil {
			t.Sweep = s.job
		}
	})
}

// unsettled is what there is to read of the days that are not settled.
func (s *sweeper) unsettled() coverage.Set {
	return s.op.state.Unsettled(s.job.To).Within(s.op.state.Extent(s.job.To)...).Within(Range{To: s.job.To})
}

func (s *sweeper) left(reading *checkpoint.Reading, wanted coverage.Set, cuts ...time.Time) []fetch.Window {
	return s.op.unread(func(filter coverage.Filter) coverage.Set { return wanted.Without(reading.Done.Of(filter)...) }, cuts...)
}

// count reads what a reading lacks of the wanted time, and commits.
func (s *sweeper) count(ctx context.Context, reading *checkpoint.Reading, wanted coverage.Set, cuts ...time.Time) error {
	done := func(r Range, filter coverage.Filter) {
		reading.Done.Add(r, filter, s.op.filters)
		s.save()
	}
	err := s.op.read(ctx, s.left(reading, wanted, cuts...), pass{
		rereads: true,
		onRead: func(result *fetch.Result) error {
			if reading == &s.job.Recount {
				if err := s.compareWithKnown(result); err != nil {
					return err
				}
			}
			s.op.noteRead(result.Complete, result.Filter)
			s.op.addTo(reading, result)
			s.job.Shown = s.job.Shown || result.Answer.Len() > 0
			s.noteShown(result.Tally.Oldest, slices.Index(s.op.filters, result.Filter))
			return nil
		},
		onGap: func(r Range, filter coverage.Filter) {
			s.job.Skipped = s.job.Skipped.With(r)
			done(r, filter)
		},
		onRefused: func(gap coverage.Gap) {
			if reading == &s.job.First {
				s.job.Refused = s.job.Refused.With(gap)
			}
			done(gap.Range, gap.Filter)
		},
	})
	return cmp.Or(err, s.op.commit())
}

func (s *sweeper) noteShown(at time.Time, filter int) {
	s.job.Oldest[filter] = coverage.Earliest(s.job.Oldest[filter], at)
	s.job.Shown = s.job.Shown || !at.IsZero()
	s.save()
}

// oldest is the second of the oldest record that the API has shown in this sweep, or zero.
func (s *sweeper) oldest() (oldest time.Time) {
	for _, at := range s.job.Oldest {
		oldest = coverage.Earliest(oldest, at.Truncate(time.Second))
	}
	return oldest
}

func (s *sweeper) hasShownBefore(limit time.Time) bool {
	return !s.oldest().IsZero() && s.oldest().Before(limit)
}

// askBefore asks for a canary, and reports whether it shows.
func (s *sweeper) askBefore(ctx context.Context, limit time.Time) (bool, error) {
	at, filter, err := s.op.shownBefore(ctx, limit)
	s.noteShown(at, filter)
	return !at.IsZero(), err
}

// readUnsettled does all the asking that the unsettled days need before they are judged.
func (s *sweeper) readUnsettled(ctx context.Context) error {
	if err := s.count(ctx, &s.job.First, s.unsettled()); err != nil {
		return err
	}
	if err := s.op.checkCaps(ctx); err != nil {
		return err
	}
	if err := s.askAgain(ctx); err != nil {
		return err
	}
	for _, days := range s.op.state.Unsettled(s.job.To) {
		if s.hasShownBefore(days.From) || slices.ContainsFunc(s.askedBefore, days.From.Equal) {
			continue
		}
		s.askedBefore = append(s.askedBefore, days.From)
		if _, err := s.askBefore(ctx, days.From); err != nil {
			return err
		}
	}
	if oldest := s.oldest(); !oldest.IsZero() {
		s.op.change(func(t *checkpoint.Tenant) { t.Unsettle(t.Unsealable.Without(Range{To: coverage.DayOf(oldest).To})...) })
	}
	return s.op.commit()
}
