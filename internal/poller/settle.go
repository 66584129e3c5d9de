package poller

import (
	"slices"
	"time"

	"auditshipper/internal/checkpoint"
	"auditshipper/internal/coverage"
)

// settle settles the quiet days that the sweep has read, and ends the sweep if
// it has read all. The API has shown the witness since it answered for them.
func (s *sweeper) settle(witness checkpoint.Sample) error {
	if err := s.commit(); err != nil || s.state.Sweep == nil {
		return err
	}
	var days []checkpoint.SettledDay
	ready := readyDays(s.state.Sweep, swept(&s.state, s.filters))
	// The witness was sought for the first stretch. Others that it is too late for get their own, next round.
	waiting := ready[min(len(ready), 1):].Within(Range{To: coverage.DayOf(witness.Time).To})
	ready = ready.Without(waiting...)
	postponed := ready.Within(daysOfALostWitness(earliest(s.state.Sweep.Oldest.Time, s.unanswered), witness.Time))
	for _, r := range ready.Without(postponed...) {
		for _, day := range r.Days() {
			settled, err := s.describeDay(day, witness)
			if err != nil {
				return err
			}
			days = append(days, settled)
		}
	}
	err := s.store.Settle(s.API.TenantID, func(t *checkpoint.Tenant) []checkpoint.SettledDay {
		if t.Sweep == nil {
			return nil
		}
		t.Sweep.Quiet = t.Sweep.Quiet.Without(postponed...)
		for _, r := range postponed {
			for _, day := range r.Days() {
				t.Sweep.TakeFinding(day.From)
			}
		}
		// A poll or a backfill may have found something meanwhile.
		days = slices.DeleteFunc(days, func(day checkpoint.SettledDay) bool { return !t.Sweep.Quiet.Covers(day.Covered...) })
		for _, day := range days {
			noteSettled(t, day, witness)
		}
		if len(waiting) == 0 && swept(t, s.filters).Covers(t.Sweep.Older.With(t.Sweep.Range)...) {
			// After a fresh gap, the next sweep reaches as far back as this one.
			if len(s.gaps) == 0 {
				t.SweptTo = latest(t.Sweep.To, t.Sweep.Began)
			}
			t.SweptAt, t.Sweep, t.SweepError = t.Sweep.BeganHere, nil, ""
		}
		return days
	})
	if err == nil {
		s.state, err = s.store.Tenant(s.API.TenantID)
	}
	return err
}

// readyDays are the days whose quiet part has all been read.
func readyDays(sweep *checkpoint.Sweep, done coverage.Set) coverage.Set {
	return sweep.Quiet.WholeDays().Without(sweep.Quiet.Without(done...).WholeDays()...)
}

// daysOfALostWitness are those that a record which could not be found again would have let be
// sealed, and the witness does not. To settle them would cost their seals, so the next sweep reads them.
func daysOfALostWitness(lost, witness time.Time) Range {
	from, to := coverage.DayOf(lost).To, coverage.DayOf(witness).To
	if lost.IsZero() || !from.Before(to) {
		return Range{}
	}
	return Range{From: from, To: to}
}

func noteSettled(t *checkpoint.Tenant, day checkpoint.SettledDay, witness checkpoint.Sample) {
	if sample := t.Sweep.TakeFinding(day.Day).Sample; sample.Time.After(t.Witness.Time) {
		t.Witness = sample
	}
	t.Sweep.Quiet, t.Unwitnessed = t.Sweep.Quiet.Without(day.Covered...), t.Unwitnessed.Without(day.Covered...)
	if !witness.Time.Before(day.Day) {
		t.Unwitnessed = t.Unwitnessed.With(day.Covered...)
	}
}

func (s *sweeper) describeDay(day Range, witness checkpoint.Sample) (checkpoint.SettledDay, error) {
	sweep, scope := s.state.Sweep, s.state.Scope
	found := sweep.Found[day.From.Format(time.DateOnly)]
	settled := checkpoint.SettledDay{
		Day: day.From, Covered: sweep.Quiet.Within(day), Compared: sweep.Began,
		API: scope.API, Products: scope.Products, GeoLocations: scope.GeoLocations,
		Records: found.Records, Changed: found.Changed, Undated: found.Undated, GivenUp: s.state.GivenUp.Within(day),
	}
	settled.Sealable = settled.Covered.Covers(day) && witness.Time.Before(day.From)

	// What was given up was not asked for, and what wider filters brought is not asked for any more.
	compared := settled.Covered.Without(settled.GivenUp.Ranges()...).Without(s.state.Wider...)
	oldestShown := earliest(witness.Time, sweep.Oldest.Time).Truncate(time.Second)
	expected, older := 0, 0
	err := s.store.Known(s.API.TenantID, day, func(key checkpoint.RecordKey, count int, standing checkpoint.Standing) {
		settled.Collected += count
		if at := key.Time(); standing != checkpoint.Aside && compared.Holds(at) {
			if expected += count; at.Before(oldestShown) {
				older += count
			}
		}
	})
	absent := max(expected-found.Records, 0)
	settled.AgedOut = min(absent, older)
	settled.Removed = absent - settled.AgedOut
	return settled, err
}
