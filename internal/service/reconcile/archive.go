package reconcile

import (
	"context"
	"errors"
	"slices"
	"strings"
	"time"

	"auditshipper/internal/archive"
	"auditshipper/internal/archive/reader"
	"auditshipper/internal/archive/scan"
	"auditshipper/internal/audit"
	"auditshipper/internal/checkpoint"
	"auditshipper/internal/coverage"
)

// Archive is an archive sink. Comparisons that share one share its reading of the manifest.
type Archive struct {
	Sink, Dir string
	// KeptFrom is the first day within its retention, or zero.
	KeptFrom time.Time
	// OnHold is set under a legal hold, which keeps all days but those that had expired before it.
	OnHold bool
	// Range and Tenants hold all that is compared. No tenants means all.
	Range   coverage.Range
	Tenants []string

	// within is the plan for Range, and beyond the one for records whose time lies elsewhere.
	within, beyond *dayIndex
}

// dayIndex is a plan whose days can be looked up. It is empty where there is no archive.
type dayIndex struct {
	*reader.Plan
	days map[dayKey]scan.Day
}

type dayKey struct {
	tenant string
	day    int64
}

// keeps reports whether the archive must have the day. The retention of a record with
// no time, or one outside the range, runs from no earlier than the range that returns it.
func (a *Archive) keeps(ctx context.Context, date time.Time, r coverage.Range) bool {
	keptFrom := a.KeptFrom
	if a.OnHold {
		if s, err := a.indexFor(ctx, date); err == nil && s.Plan != nil { // count reports an error.
			keptFrom = s.KeptFrom
		}
	}
	if !r.Overlaps(coverage.DayOf(date)) {
		date = r.From
	}
	return !date.Before(keptFrom)
}

func (a *Archive) indexFor(ctx context.Context, date time.Time) (*dayIndex, error) {
	kept, selection := &a.beyond, archive.Selection{Tenants: a.Tenants}
	if a.Range.Overlaps(coverage.DayOf(date)) {
		kept, selection.From, selection.To = &a.within, a.Range.From, a.Range.To
	}
	if *kept != nil {
		return *kept, nil
	}
	s := &dayIndex{days: map[dayKey]scan.Day{}}
	source, err := reader.Open(a.Dir)
	if errors.Is(err, archive.ErrNoArchive) {
		return s, nil
	} else if err != nil {
		return nil, err
	}
	s.Plan, err = source.Plan(ctx, selection.WholeDays())
	if err != nil {
		return nil, err
	}
	if len(s.Faults) > 0 {
		return nil, s.Explain(s.Faults[0])
	}
	for _, d := range s.Days.All() {
		s.days[dayKey{d.Tenant, d.Day.Unix()}] = d
	}
	*kept = s
	return s, nil
}

// daysOf returns those that hold a tenant's records of a date, or its undated ones for the zero date.
func (s *dayIndex) daysOf(names []string, date time.Time) []scan.Day {
	wanted := map[dayKey]bool{}
	for _, name := range names {
		wanted[dayKey{strings.ToLower(name), date.Unix()}] = true
	}
	if date.IsZero() {
		for key, d := range s.days {
			isUndated := func(file *scan.FileState) bool { return file.Undated }
			if (archive.Selection{Tenants: names}).HasTenant(d.Tenant) && slices.ContainsFunc(d.Data, isUndated) {
				wanted[key] = true
			}
		}
	}
	var days []scan.Day
	for key := range wanted {
		if d, ok := s.days[key]; ok {
			days = append(days, d)
		}
	}
	return days
}

// count reads a day, or all the undated records for the zero day. It counts only
// bytes that match their hashes, and each event once, under the identity by which it was collected.
func (a *Archive) count(ctx context.Context, identities []audit.Identity, names []string, date time.Time, collected checkpoint.Counts) (held checkpoint.Counts, damaged []string, err error) {
	s, err := a.indexFor(ctx, date)
	if err != nil {
		return nil, nil, err
	}
	days := s.daysOf(names, date)
	matcher := checkpoint.NewMatcher(identities, date, collected)
	for i := 0; i < len(days) && err == nil; i++ {
		var faults []archive.Fault
		faults, err = s.Read(ctx, days[i], matcher.Add)
		for _, fault := range faults {
			damaged = append(damaged, fault.File)
		}
	}
	return matcher.Held, damaged, err
}
