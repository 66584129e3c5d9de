// Package coverage describes which parts of a tenant's time are in which
// condition. It holds values and their arithmetic, and does no I/O.
package coverage

import "time"

const (
	// Day is the length of a UTC day.
	Day = 24 * time.Hour
	// Margin is added at each end of a request, since the API does not say which
	// ends it includes, and may compare fractions that it does not print.
	Margin = time.Second
	// RecordSpan is the most time that one bad record can make unreadable, since the
	// margins of the neighbouring seconds return it too.
	RecordSpan = 2*Margin + 2*time.Second
	// MaxZoneOffset is more than any local time differs from UTC.
	MaxZoneOffset = 15 * time.Hour
)

// Range is the time from From up to, but without, To.
type Range struct {
	From time.Time `json:"from"`
	To   time.Time `json:"to"`
}

// DayOf returns the UTC day in which t lies.
func DayOf(t time.Time) Range {
	from := t.UTC().Truncate(Day)
	return Range{from, from.Add(Day)}
}

// Date spells the UTC day in which t lies.
func Date(t time.Time) string { return t.UTC().Format(time.DateOnly) }

// SecondOf returns the whole second in which t lies.
func SecondOf(t time.Time) Range {
	from := t.UTC().Truncate(time.Second)
	return Range{from, from.Add(time.Second)}
}

// Span is the range's length.
func (r Range) Span() time.Duration { return r.To.Sub(r.From) }

// Middle is the whole second at which to halve the range.
func (r Range) Middle() time.Time { return r.From.Add(r.Span() / 2).Truncate(time.Second) }

// Empty reports whether no time lies in the range.
func (r Range) Empty() bool { return !r.From.Before(r.To) }

// Holds reports whether t lies in the range.
func (r Range) Holds(t time.Time) bool { return !t.Before(r.From) && t.Before(r.To) }

// Clip returns the part that lies within other, which may be empty.
func (r Range) Clip(other Range) Range {
	if other.From.After(r.From) {
		r.From = other.From
	}
	if other.To.Before(r.To) {
		r.To = other.To
	}
	return r
}

// Overlaps reports whether some time lies in both.
func (r Range) Overlaps(other Range) bool { return !r.Clip(other).Empty() }

// Widen moves each end outward.
func (r Range) Widen(by time.Duration) Range { return Range{r.From.Add(-by), r.To.Add(by)} }

// WholeSeconds widens the range to what a request can say.
func (r Range) WholeSeconds() Range { return r.roundOut(time.Second) }

// WholeDays widens the range to the UTC days that it touches.
func (r Range) WholeDays() Range { return r.roundOut(Day) }

func (r Range) roundOut(unit time.Duration) Range {
	return Range{r.From.UTC().Truncate(unit), r.To.UTC().Add(unit - 1).Truncate(unit)}
}

// Days lists the UTC days that the range touches.
func (r Range) Days() (days []Range) {
	for day := DayOf(r.From); day.Overlaps(r); day = DayOf(day.To) {
		days = append(days, day)
	}
	return days
}

// Misdated reports whether a record that a request for the range returned has no time, or one
// that the request cannot explain. The API then files it under another time than it prints.
func (r Range) Misdated(t time.Time) bool {
	if r.Holds(t) {
		return false // As for nearly every record, and far quicker.
	}
	asked := r.WholeSeconds().Widen(Margin)
	return t.Before(asked.From) || !t.Before(asked.To.Add(time.Second))
}

// InMargin reports whether only a request's margin can have brought a record with this time.
func (r Range) InMargin(t time.Time) bool { return !r.Holds(t) && !r.Misdated(t) }

func (r Range) String() string {
	return r.From.Format(time.RFC3339) + " to " + r.To.Format(time.RFC3339)
}
