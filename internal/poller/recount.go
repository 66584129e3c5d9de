package poller

import (
	"context"
	"slices"
	"time"

	"go.uber.org/zap"

	"auditshipper/internal/checkpoint"
	"auditshipper/internal/config/timespec"
	"auditshipper/internal/coverage"
	"auditshipper/internal/poller/fetch"
)

// recountDays is how many settled days each sweep counts again.
const recountDays = 28

// daysToRecount takes the next turn round the settled days. Days that follow each
// other share their requests, and each has its turn before any has a second.
func (t *Tenant) daysToRecount(state *checkpoint.Tenant, now time.Time) (turn coverage.Set, next time.Time) {
	if t.SweepRecount == (timespec.Span{}) {
		return nil, state.RecountFrom
	}
	settled := state.Settled.Within(Range{From: coverage.DayOf(t.SweepRecount.Before(now)).From, To: now})
	had := Range{To: state.RecountFrom}
	days := slices.Concat(settled.Without(had).Days(), settled.Within(had).Days())
	if len(days) == 0 {
		return nil, state.RecountFrom
	}
	days = days[:min(len(days), recountDays)]
	return settled.Within(days...), days[len(days)-1].To
}

// recount reopens the days that have gained a record since they settled. A day whose
// records have only been rewritten stays settled, so history is not shipped again.
func (s *sweeper) recount(ctx context.Context) error {
	if err := s.count(ctx, &s.job.Recount, s.job.Recounted); err != nil {
		return err
	}
	var reopened []string
	for _, day := range s.job.Recounted.Days() {
		h, err := s.op.store.History(s.op.tenant.API.TenantID, day)
		if err != nil {
			return err
		}
		date := coverage.Date(day.From)
		found := s.job.Recount.Found[date]
		records := min(found.Records, h.Collected+found.Unknown) // Overlapping queries may have counted a record twice.
		if records > h.Settled.Records || found.Added > 0 {
			reopened = append(reopened, date)
			s.op.change(func(t *checkpoint.Tenant) {
				t.Unsettle(day)
				t.Raise(date, records)
			})
		}
	}
	if reopened != nil {
		s.op.log.Warn("the API shows more records of some settled days than it did, so they are collected and sealed again; if this recurs, raise sweep.range", zap.Strings("days", reopened))
	}
	s.job.Recounted, s.job.Recount = nil, checkpoint.Reading{}
	s.op.change(func(t *checkpoint.Tenant) { t.RecountFrom = s.job.NextRecount })
	s.save()
	return s.op.commit()
}

// compareWithKnown completes a recount's findings. A day's count alone would miss a late record
// where another has gone, as when one product ages out first. A new form stays in its
// second, so a second with more records than are known has gained one.
func (s *sweeper) compareWithKnown(result *fetch.Result) error {
	shipped := map[uint64]int{}
	surplus := map[int64]int{} // By the second, in Unix time.
	err := s.op.store.Known(s.op.tenant.API.TenantID, result.Range, func(key checkpoint.RecordKey, count int) {
		shipped[key.Prefix()] = count
		surplus[key.Time().Unix()] -= count
	})
	for shown := range result.Answer.Counts() {
		surplus[shown.Second.Unix()] += shown.Copies
		if unknown := shown.Copies - shipped[shown.Prefix]; unknown > 0 {
			s.job.Recount.Add(coverage.Date(shown.Second), checkpoint.Finding{Unknown: unknown})
		}
	}
	for second, added := range surplus {
		if added > 0 {
			s.job.Recount.Add(coverage.Date(time.Unix(second, 0)), checkpoint.Finding{Added: added})
		}
	}
	return err
}
