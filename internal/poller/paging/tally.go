package paging

import (
	"time"

	"auditshipper/internal/coverage"
)

// Tally is what an answer showed of each day.
type Tally struct {
	// Days is keyed by the date.
	Days map[string]DayCount
	// Oldest is the time of the oldest record, or zero.
	Oldest time.Time
	// Shift is how far outside the range a time lay that looks like a local one.
	Shift time.Duration
}

// DayCount counts the records of one UTC day.
type DayCount struct {
	Records int
	// Undated counts the answer's records with no time, or one far from the range.
	// Each day that the range touches gets them all.
	Undated int
}

// Tally counts each record on the day of its printed time, so that a day's count
// does not depend on where the queries end.
func (a *Answer) Tally() (t Tally) {
	days := a.asked.Widen(coverage.MaxZoneOffset).Days()
	records, undated := make([]int, len(days)), 0
	for prefix, c := range a.seen {
		at := a.timeOf(c.second)
		if c.second == misdated {
			at = a.shifted[prefix]
		} else if !a.within(c.second) {
			continue
		}
		if at.IsZero() {
			undated += int(c.count)
			continue
		}
		records[(at.Unix()-days[0].From.Unix())/int64(coverage.Day/time.Second)] += int(c.count)
		t.Oldest = coverage.Earliest(t.Oldest, at)
	}
	for _, at := range a.shifted {
		t.Shift = max(t.Shift, a.asked.From.Sub(at), at.Sub(a.asked.To))
	}
	t.Days = map[string]DayCount{}
	for i, day := range days {
		count := DayCount{Records: records[i]}
		if day.Overlaps(a.asked) {
			count.Undated = undated
		}
		if count != (DayCount{}) {
			t.Days[coverage.Date(day.From)] = count
		}
	}
	return t
}
