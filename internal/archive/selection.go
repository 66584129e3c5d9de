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

// Within cuts the range down to another's. The result may have no day.
func (s Selection) Within(other Selection) Selection {
	if other.From.After(s.From) {
		s.From = other.From
	}
	if !other.To.IsZero() && other.To.Before(s.To) {
		s.To = other.To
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
	return f.Tenant != "" && s.HasTenant(f.Tenant) && s.Overlaps(f.Day, f.Day.Add(OneDay))
}

// DayRange is a run of days, with both ends included.
type DayRange struct{ First, Last time.Time }

// String gives "2026-01-02 to 2026-01-05", or one date for a single day.
func (r DayRange) String() string {
	if r.First.Equal(r.Last) {
		return r.First.Format(time.DateOnly)
	}
	return r.First.Format(time.DateOnly) + " to " + r.Last.Format(time.DateOnly)
}

// Len counts its days. A time.Duration would overflow after 292 years.
func (r DayRange) Len() int { return int((r.Last.Unix()-r.First.Unix())/int64(OneDay.Seconds())) + 1 }

// Missing returns the days of a bounded range that are not among the sorted days
// given. It takes no longer for a thousand years than for one day.
func (s Selection) Missing(present []time.Time) (runs []DayRange) {
	s = s.WholeDays()
	next := s.From
	for _, date := range append(slices.Clip(present), s.To) {
		if date.Before(next) || date.After(s.To) {
			continue
		}
		if date.After(next) {
			runs = append(runs, DayRange{next, date.Add(-OneDay)})
		}
		next = date.Add(OneDay)
	}
	return runs
}

// DayRanges writes sorted days as ranges, such as "2026-01-02 to 2026-01-05".
func DayRanges(days []time.Time) (runs []string) {
	for first, i := 0, 0; i < len(days); i++ {
		if i+1 == len(days) || days[i+1].After(days[i].Add(OneDay)) {
			runs = append(runs, DayRange{days[first], days[i]}.String())
			first = i + 1
		}
	}
	return runs
}
