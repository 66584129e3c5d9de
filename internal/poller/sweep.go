package poller

import (
	"cmp"
	"context"
	"time"

	"auditshipper/internal/aos"
	"auditshipper/internal/checkpoint"
	"auditshipper/internal/coverage"
)

// SweepDue reports whether a sweep should follow the poll that has just ended.
func (p *Poller) SweepDue() bool {
	state, err := p.store.Tenant(p.Tenant.API.TenantID)
	return err == nil && !state.Polled.IsZero() && p.sweepDue(&state)
}

// sweepDue goes by either clock, and by one that has been set back.
func (p *Poller) sweepDue(t *checkpoint.Tenant) bool {
	now := p.clock.now()
	switch {
	case t.Sweep != nil || t.SweepWanted || t.SweepError != "" || len(t.Stopped) > 0 && t.Blank == nil:
		return true
	case t.Blank != nil && !t.Blank.Accepted && now.local.Sub(t.SweptAt) > time.Hour:
		return true // Such a sweep is cheap, and the alarm should end soon after the outage.
	}
	return !p.Tenant.SweepSchedule.Next(t.SweptAt).After(now.local) || t.SweptAt.Sub(now.local) > toleratedSkew ||
		now.api.After(now.local) && !p.Tenant.SweepSchedule.Next(t.SweptTo).After(now.api)
}

// Sweep reads every day that is not settled, counts some that are, and tries each gap. It must follow a poll.
func (p *Poller) Sweep(ctx context.Context, options Options) (Counts, error) {
	o, err := p.begin(ctx, options)
	if err != nil {
		return Counts{}, err
	}
	gaps := o.state.Gaps
	o.intake.LateBefore = o.state.Polled
	err = o.sweep(ctx, false)
	if err == nil {
		err = o.finishGaps(ctx, gaps)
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
		err = o.sweepToTheEnd(ctx)
		if aos.KindOf(err) == aos.Throttled {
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
	if o.state.Sweep == nil {
		if err := o.planSweep(); err != nil || o.state.Sweep == nil {
			return err
		}
	}
	s := &sweeper{op: o, job: o.state.Sweep}
	if err := s.count(ctx, &s.job.First, coverage.SetOf(s.job.Range)); err != nil {
		return err
	}
	if err := s.recount(ctx); err != nil {
		return err
	}
	if !s.job.Shown {
		if _, err := s.askBefore(ctx, s.job.To); err != nil {
			return err
		}
	}
	if !s.job.Shown {
		return s.endBlank()
	}
	// Each round may show a record that lets later days be sealed, and so reopens them.
	for {
		if err := s.readUnsettled(ctx); err != nil {
			return err
		}
		if len(s.left(&s.job.First, s.unsettled())) == 0 {
			return s.settle(ctx)
		}
	}
}

func (o *operation) planSweep() error {
	now := o.clock.now()
	proven, err := o.provenNow(now)
	if err != nil {
		return err
	}
	newest, err := o.store.LatestKnown(o.tenant.API.TenantID, now.end())
	if err != nil {
		return err
	}
	o.change(func(t *checkpoint.Tenant) {
		from := o.tenant.SweepRange.Before(coverage.Earliest(t.SweptTo, now.past()))
		if !newest.IsZero() {
			from = coverage.DayOf(from).From // That day may settle, so it is wanted whole.
		}
		sweep := &checkpoint.Sweep{Began: proven, BeganHere: now.local, Oldest: make([]time.Time, len(o.filters))}
		if proven.After(now.local) {
			sweep.Began = now.local
		}
		sweep.Range = Range{From: coverage.Latest(t.Scope.Start, from), To: coverage.Earliest(now.end(), now.api)}
		sweep.Skipped = t.Extent(sweep.To).Without(t.Read.All...).With(t.Gaps.Ranges()...)
		sweep.Recounted, sweep.NextRecount = o.tenant.daysToRecount(t, now.past())
		t.Sweep = sweep
	})
	return o.commit()
}

// endBlank ends a sweep in which the API has shown no record at all.
func (s *sweeper) endBlank() error {
	last, err := s.op.lastKnown(s.job.To)
	known := !last.IsZero() && !s.op.state.Wider.Holds(last)
	if s.op.state.Blank == nil || !s.op.state.Blank.Accepted {
		s.op.log.Warn("the API shows no record at all, so its empty answers prove nothing; no day settles, and older days wait until a record shows")
	}
	s.endSweep(func(t *checkpoint.Tenant) {
		t.NoRecords = !known
		switch {
		case !known:
			t.Blank, t.Stopped = nil, nil
		case t.Blank == nil:
			t.Blank = &checkpoint.Shortfall{Since: s.job.Began}
		case !t.Blank.Accepted && s.job.Began.Sub(t.Blank.Since) > longStop:
			t.Stopped = t.Stopped.With(Range{From: t.Blank.Since, To: s.job.Began})
		}
	})
	return cmp.Or(err, s.op.commit())
}

// endSweep has the next commit end the sweep, with one last change.
func (s *sweeper) endSweep(change func(*checkpoint.Tenant)) {
	s.op.change(func(t *checkpoint.Tenant) {
		if t.Sweep == nil {
			return
		}
		change(t)
		// After a fresh gap, the next sweep reaches as far back as this one.
		if len(s.op.gaps) == 0 {
			t.SweptTo = coverage.Latest(s.job.To, s.job.Began)
		}
		t.SweptAt, t.Sweep, t.SweepError, t.SweepWanted = s.job.BeganHere, nil, "", false
	})
}
