// Package reconcile compares, record by record, what the API has now with what
// was collected and what the archives hold. It holds one day in memory at a time.
package reconcile

import (
	"context"
	"maps"
	"slices"
	"time"

	"auditshipper/internal/checkpoint"
	"auditshipper/internal/coverage"
)

const day = coverage.Day

// Undated stands for the day of records that have no readable time.
const Undated = "undated"

// Day is one tenant's UTC day, or the part of it within the range.
type Day struct {
	Day       string `json:"day"`
	API       int    `json:"api"`
	Collected int    `json:"collected"`
	// NeverCollected and NoLongerInAPI count records, so equal totals hide nothing.
	NeverCollected int `json:"never_collected"`
	NoLongerInAPI  int `json:"no_longer_in_api"`
	// Changed counts the collected records that the API now shows in another form. They are in neither of those.
	Changed  int       `json:"changed"`
	Archives []Holding `json:"archives"`
	// Range is what a backfill must cover to mend the day.
	Range coverage.Range `json:"range"`
}

// Holding is what one archive has of a day within its retention.
type Holding struct {
	Sink  string `json:"sink"`
	Holds int    `json:"holds"`
	// Lacks counts the API's records that it does not hold.
	Lacks int `json:"lacks"`
	// Lost counts the collected records that it does not hold and the API no longer has.
	Lost int `json:"lost"`
	// Damaged names the day's files that are missing or fail their hashes. What fails is not held.
	Damaged []string `json:"damaged,omitempty"`
}

// Gap reports whether a record is missing somewhere.
func (d Day) Gap() bool {
	return d.NeverCollected > 0 || slices.ContainsFunc(d.Archives, func(h Holding) bool { return h.Lacks+h.Lost+len(h.Damaged) > 0 })
}

// Comparison is one tenant's range, once the API's records are in the tally.
type Comparison struct {
	Store    *checkpoint.Store
	Tally    checkpoint.Tally
	TenantID string
	// Names holds each name under which an archive may have the tenant.
	Names []string
	// Range is in whole seconds.
	Range coverage.Range
	// Skipped is what has been given up, and Wider what was collected under wider
	// filters. A record that is absent there says nothing.
	Skipped, Wider coverage.Set
	Archives       []*Archive
}

// Run returns the days that differ, and how many records the API has in all.
func (c Comparison) Run(ctx context.Context) (differing []Day, total int, err error) {
	// Beside the range's own days, those of records with no time or a stray one.
	days, err := c.Store.TalliedDays(c.Tally)
	if err != nil {
		return nil, 0, err
	}
	for date := c.Range.From.Truncate(day); date.Before(c.Range.To); date = date.Add(day) {
		days = append(days, date)
	}
	slices.SortFunc(days, time.Time.Compare)
	for _, date := range slices.CompactFunc(days, time.Time.Equal) {
		if ctx.Err() != nil {
			return nil, 0, context.Cause(ctx)
		}
		d, err := c.compare(ctx, date)
		if err != nil {
			return nil, 0, err
		}
		if total += d.API; d.Gap() || d.NoLongerInAPI+d.Changed > 0 {
			differing = append(differing, d)
		}
	}
	return differing, total, nil
}

func (c Comparison) compare(ctx context.Context, date time.Time) (Day, error) {
	api, err := c.Store.Tallied(c.Tally, date, date.Add(day))
	if err != nil {
		return Day{}, err
	}
	maps.DeleteFunc(api, func(key checkpoint.RecordKey, _ int) bool { return c.Range.InMargin(key.Time()) })
	// Outside the range, only what the API has just returned can be compared.
	compared := func(key checkpoint.RecordKey) bool { return api[key] > 0 || c.Range.Holds(key.Time()) }
	collected, expected, standings := checkpoint.Counts{}, checkpoint.Counts{}, map[checkpoint.RecordKey]checkpoint.Standing{}
	err = c.Store.Known(c.TenantID, coverage.DayOf(date), func(key checkpoint.RecordKey, count int, standing checkpoint.Standing) {
		if !compared(key) {
			return
		}
		if collected[key] = count; api[key] > 0 || !c.Skipped.Holds(key.Time()) && !c.Wider.Holds(key.Time()) {
			expected[key] = count
		}
		if standing != checkpoint.Expected {
			standings[key] = standing
		}
	})
	if err != nil {
		return Day{}, err
	}
	d := Day{Day: date.Format(time.DateOnly), Range: c.rangeToMend(date, api), Archives: []Holding{}, API: api.Total(), Collected: collected.Total()}
	newForms, oldForms := changes(api, expected, standings)
	maps.DeleteFunc(api, func(key checkpoint.RecordKey, _ int) bool { return newForms[key] > 0 })
	d.Changed = oldForms.Total()
	d.NeverCollected, d.NoLongerInAPI = excess(api, collected), excess(expected, api)-d.Changed
	if date.IsZero() {
		d.Day, d.NoLongerInAPI = Undated, 0 // Twins of these may lie in any range.
	}
	for _, a := range c.Archives {
		if !a.keeps(date, c.Range) || d.API+d.Collected == 0 {
			continue
		}
		held, damaged, err := a.count(ctx, c.TenantID, c.Names, date)
		if err != nil {
			return Day{}, err
		}
		maps.DeleteFunc(held, func(key checkpoint.RecordKey, _ int) bool { return !compared(key) })
		holding := Holding{Sink: a.Sink, Holds: held.Total(), Lacks: excess(api, held), Damaged: damaged}
		for key, count := range collected {
			if !date.IsZero() {
				holding.Lost += max(count-max(held[key], api[key]), 0)
			}
		}
		d.Archives = append(d.Archives, holding)
	}
	return d, nil
}

// rangeToMend is the whole range where a record's time does not say where the API keeps it.
func (c Comparison) rangeToMend(date time.Time, api checkpoint.Counts) coverage.Range {
	for key := range api {
		if !c.Range.Holds(key.Time()) {
			return c.Range
		}
	}
	return coverage.DayOf(date).Clip(c.Range)
}

// excess counts the records of a that b does not match.
func excess(a, b checkpoint.Counts) (total int) {
	for key, count := range a {
		total += max(count-b[key], 0)
	}
	return total
}
