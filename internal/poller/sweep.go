package poller

import (
	"cmp"
	"context"
	"slices"
	"time"

	"auditshipper/internal/aos"
	"auditshipper/internal/checkpoint"
	"auditshipper/internal/coverage"
)

// roundWindows is how many windows for each filter a sweep reads between two witnesses.
const roundWindows = 16

// SweepDue reports whether a sweep should follow the poll that has just ended.
func (p *Poller) SweepDue() bool {
	state, err := p.store.Tenant(p.API.TenantID)
	return err == nil && !state.Polled.IsZero() && p.sweepDue(&state)
}

// sweepDue goes by either clock, and by one that has been set back.
func (p *Poller) sweepDue(t *checkpoint.Tenant) bool {
	now := p.moment()
	return t.Sweep != nil || !p.SweepSchedule.Next(t.SweptAt).After(now.local) || t.SweptAt.Sub(now.local) > toleratedSkew ||
		now.api.After(now.local) && !p.SweepSchedule.Next(t.SweptTo).After(now.api)
}

// Sweep reads every day that is not settled, and tries each gap. It must follow a poll.
func (p *Poller) Sweep(ctx context.Context, manner Manner) (Counts, error) {
	o, err := p.begin(manner)
	if err != nil {
		return Counts{}, err
	}
	gaps := o.state.Gaps
	o.intake.LateBefore = o.state.Polled
	if err = o.sweep(ctx, false); err == nil {
		err = o.retry(ctx, gaps)
	}
	return o.end(err)
}

// sweep goes on with an unfinished sweep, or makes a new one.
func (o *operation) sweep(ctx context.Context, forced bool) error {
	if err := o.commit(); err != nil {
		return err
	}
	resumed := o.state.Sweep != nil
	err := o.sweepToTheEnd(ctx)
	if err == nil && resumed && forced {
		// Whoever asks for a sweep wants all of it read now, as far as a quota allows.
		if err = o.sweepToTheEnd(ctx); aos.KindOf(err) == aos.Throttled {
			o.change(func(t *checkpoint.Tenant) { t.Sweep = nil })
			return nil
		}
	}
	if failure := err; failure != nil && ctx.Err() == nil {
		o.change(func(t *checkpoint.Tenant) { t.SweepError = failure.Error() })
	}
	return err
}

func (o *operation) sweepToTheEnd(ctx context.Context) error {
	o.tallies = true
	defer func() { o.tallies = false }()
	// After an interruption, rounds begin small, so that any quota gets through one.
	size := 1
	if o.state.Sweep == nil {
		size = roundWindows * len(o.filters)
		if err := o.planSweep(); err != nil {
			return err
		}
	}
	for s := (sweeper{operation: o}); o.state.Sweep != nil; size = min(2*size, roundWindows*len(o.filters)) {
		if err := s.round(ctx, size); err != nil {
			return err
		}
	}
	return nil
}

func (o *operation) planSweep() error {
	now := o.moment()
	vouched, err := o.vouchedNow(now)
	if err != nil {
		return err
	}
	newest, err := o.store.LatestKnown(o.API.TenantID, now.end())
	if err != nil {
		return err
	}
	o.change(func(t *checkpoint.Tenant) {
		from := o.SweepRange.Before(earliest(t.SweptTo, now.past()))
		if !newest.IsZero() {
			from = coverage.DayOf(from).From // That day may settle, so it is wanted whole.
		}
		sweep := &checkpoint.Sweep{Began: vouched, BeganHere: now.local}
		sweep.Range = Range{From: latest(t.Scope.Start, from), To: earliest(now.end(), now.api)}
		extent := t.Extent(sweep.To)
		unsettled := t.Unsettled(sweep.To).Within(extent...).Within(Range{To: sweep.To})
		unread := extent.Without(t.Read.All...).With(t.Gaps.Ranges()...)
		sweep.Older = unsettled.Without(sweep.Range)
		sweep.Quiet = unsettled.Within(o.oldDays(sweep)).Without(unread.WholeDays()...)
		t.Sweep = sweep
	})
	return o.commit()
}

// oldDays are those that had ended sweep.range before the sweep began.
func (p *Poller) oldDays(sweep *checkpoint.Sweep) Range {
	return Range{To: coverage.DayOf(p.SweepRange.Before(sweep.Began)).From}
}

// sweeper is one run's work on a sweep.
type sweeper struct {
	*operation
	// shown is whether the API has shown any record.
	shown bool
	// absent holds the witnesses that were asked for in vain.
	absent []witnessQuery
	// unanswered is the time of the oldest of those whose query failed.
	unanswered time.Time
}

// round reads some windows, the recent ones first, and then settles what a witness allows.
func (s *sweeper) round(ctx context.Context, size int) error {
	sweep := s.state.Sweep
	windows := s.windowsLeft(coverage.SetOf(sweep.Range))
	if len(windows) == 0 {
		windows = s.windowsLeft(sweep.Older)
	}
	var unproven []*outcome
	err := s.read(ctx, windows[:min(size, len(windows))], func(out *outcome) {
		s.shown = s.shown || out.Fetched > 0
		if s.noteRead(out.read(), out.window.filter); out.endedEmpty && sweep.Quiet.Overlaps(out.window.Range) {
			unproven = append(unproven, out)
		} else {
			s.noteSwept(out)
		}
	}, s.noteDone)
	if err = cmp.Or(err, s.commit()); err != nil || s.state.Sweep == nil {
		return err
	}

	var witness checkpoint.Sample
	if sweep = s.state.Sweep; len(sweep.Quiet)+len(sweep.Older) > 0 || !s.shown {
		if witness, err = s.findWitness(ctx, unproven); err != nil {
			return err
		}
		if s.shown = true; witness.Time.IsZero() {
			s.log.Warn("the API shows no record at all, not even a known one, so its empty answers prove nothing; " +
				"no day settles, and older days wait until a record shows")
			s.changeSweep(func(sweep *checkpoint.Sweep) { sweep.Quiet, sweep.Older = nil, nil })
		}
	}
	for _, out := range unproven {
		s.noteSwept(out)
	}
	return s.settle(witness)
}

func (s *sweeper) windowsLeft(of coverage.Set) []window {
	sweep := s.state.Sweep
	windows := s.unread(func(filter coverage.Filter) coverage.Set { return of.Without(sweep.Done.Of(filter)...) })
	hold := s.state.Read.All.Within(s.oldDays(sweep))
	for i := range windows {
		windows[i].hold = hold
	}
	return windows
}

func (s *sweeper) changeSweep(change func(*checkpoint.Sweep)) {
	s.change(func(t *checkpoint.Tenant) {
		if t.Sweep != nil {
			change(t.Sweep)
		}
	})
}

func (s *sweeper) noteDone(r Range, filter coverage.Filter) {
	s.changeSweep(func(sweep *checkpoint.Sweep) { sweep.Done.Add(r, filter, s.filters) })
}

func (s *sweeper) noteSwept(out *outcome) {
	s.noteDone(out.window.Range, out.window.filter)
	found, oldest := out.found, checkpoint.Sample{Time: out.oldest, Filter: out.window.filter}
	s.changeSweep(func(sweep *checkpoint.Sweep) {
		if !oldest.Time.IsZero() && (sweep.Oldest.Time.IsZero() || oldest.Time.Before(sweep.Oldest.Time)) {
			sweep.Oldest = oldest
		}
		for midnight, finding := range found {
			if day := coverage.DayOf(time.Unix(midnight, 0)); sweep.Quiet.Overlaps(day) && finding.Records+finding.Undated > 0 {
				sweep.AddFinding(day.From, finding)
			}
		}
	})
}

// swept is what the sweep has read or must pass over, if the unproven windows count as read.
func swept(t *checkpoint.Tenant, filters []coverage.Filter, unproven ...*outcome) coverage.Set {
	done := t.Sweep.Done.Clone()
	for _, out := range unproven {
		done.Add(out.window.Range, out.window.filter, filters)
	}
	for _, gap := range slices.Concat(t.Gaps, t.GivenUp) {
		done.Add(gap.Range, gap.Filter, filters)
	}
	return done.All
}
