package archive

import (
	"iter"
	"slices"
	"strings"
	"time"
)

// Selection is a range of some tenants. A zero end is open, and no tenant means all.
type Selection struct {
	From, To time.Time
	Tenants  []string
}

// Has reports whether the time lies in the range.
func (s Selection) Has(t time.Time) bool { return s.Overlaps(t, t.Add(1)) }

// Overlaps reports whether any time from from up to to lies in the range.
func (s Selection) Overlaps(from, to time.Time) bool {
	return (s.From.IsZero() || to.After(s.From)) && (s.To.IsZero() || from.Before(s.To))
}

// WholeDays rounds the range outward to days in UTC.
func (s Selection) WholeDays() Selection {
	s.From = DayOf(s.From)
	if !s.To.IsZero() {
		s.To = DayOf(s.To.Add(OneDay - 1))
	}
	return s
}

// Bounded reports whether the range has both ends.
func (s Selection) Bounded() bool { return !s.From.IsZero() && !s.To.IsZero() }

// Days yields the days that a bounded range touches.
func (s Selection) Days() iter.Seq[time.Time] {
	return func(yield func(time.Time) bool) {
		for date := DayOf(s.From); date.Before(s.To) && yield(date); date = date.Add(OneDay) {
		}
	}
}

// HasTenant ignores letter case.
func (s Selection) HasTenant(name string) bool {
	return len(s.Tenants) == 0 || slices.ContainsFunc(s.Tenants, func(wanted string) bool { return strings.EqualFold(wanted, name) })
}

// HasFile reports whether the file holds events or seals of a selected tenant and day.
func (s Selection) HasFile(f File) bool {
	return f.Kind != MonthIndexFile && s.HasTenant(f.Tenant) && s.Overlaps(f.Day, f.Day.Add(OneDay))
}

// DayRanges writes sorted days as ranges, such as "2026-01-02 to 2026-01-05".
func DayRanges(days []time.Time) (runs []string) {
	for first, i := 0, 0; i < len(days); i++ {
		if i+1 < len(days) && days[i+1].Equal(days[i].Add(OneDay)) {
			continue
		}
		run := days[first].Format(time.DateOnly)
		if i > first {
			run += " to " + days[i].Format(time.DateOnly)
		}
		runs, first = append(runs, run), i+1
	}
	return runs
}
