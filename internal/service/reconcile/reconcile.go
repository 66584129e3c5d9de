// Package reconcile compares, record by record, what the API has now with what
// was collected and what the archives hold. It holds one day in memory at a time.
package reconcile

import (
	"context"
	"maps"
	"slices"
	"time"

	"auditshipper/internal/audit"
	"auditshipper/internal/checkpoint"
	"auditshipper/internal/coverage"
)

const day = coverage.Day

// Undated stands for the day of records that have no readable time.
const Undated = "undated"

// Day is one tenant's UTC day, or the part of it within the range.
type Day struct {
	Day string `json:"day"`
	// Date is its midnight, or zero for Undated.
	Date      time.Time `json:"-"`
	API       int       `json:"api"`
	Collected int       `json:"collected"`
	// NeverCollected and NoLongerInAPI count records, so equal totals hide nothing.
	NeverCollected int `json:"never_collected"`
	NoLongerInAPI  int `json:"no_longer_in_api"`
	// Changed counts the collected records that the API now shows in another form. They are in neither of those.
	Changed int `json:"changed"`
	// Vanished counts those of NoLongerInAPI that have no other form, since the API shows nothing of their second.
	Vanished int `json:"-"`
	// Withdrawn is Vanished, where the API shows a record of an earlier day.
	Withdrawn int       `json:"withdrawn,omitempty"`
	Archives  []Holding `json:"archives"`
	// Range is what a backfill must cover to bring back the day's missing records.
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
	Identity audit.Identity
	// State is the tenant's, as the comparison began.
	State checkpoint.Tenant
	// Names holds each name under which an archive may have the tenant.
	Names []string
	// Range is in whole seconds.
	Range    coverage.Range
	Archives []*Archive
}

// Run returns the days that differ, and how many records the API has in all.
func (c Comparison) Run(ctx context.Context) (differing []Day, total int, err error) {
	// Beside the range's own days, those of records with no time, and of misdated ones.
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
		total += d.API
		if d.Gap() || d.NoLongerInAPI+d.Changed > 0 {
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
	// An absent record says nothing where the API was not asked for it.
	unasked := c.State.GivenUp.Ranges().With(c.State.Wider...)
	collected, expected := checkpoint.Counts{}, checkpoint.Counts{}
	err = c.Store.Known(c.Identity.TenantID, coverage.DayOf(date), func(key checkpoint.RecordKey, count int) {
		if !compared(key) {
			return
		}
		collected[key] = count
		if api[key] > 0 || !unasked.Holds(key.Time()) {
			expected[key] = count
		}
	})
	if err != nil {
		return Day{}, err
	}
	d := Day{Day: date.Format(time.DateOnly), Date: date, Range: c.rangeToBackfill(date, api), Archives: []Holding{}, API: api.Total(), Collected: collected.Total()}
	d.NeverCollected, d.NoLongerInAPI = excess(api, collected), excess(expected, api)
	if d.NoLongerInAPI > 0 && !date.IsZero() {
		highest, err := c.Highest(date)
		if err != nil {
			return Day{}, err
		}
		// A new form adds to neither its second's count nor its day's.
		var added int
		added, d.Vanished = compareSeconds(api, expected)
		d.Changed = max(d.NeverCollected-max(added, d.API-highest), 0)
		d.NeverCollected, d.NoLongerInAPI = d.NeverCollected-d.Changed, d.NoLongerInAPI-d.Changed
	}
	if d.NeverCollected == 0 {
		for key, count := range api {
			api[key] = min(count, collected[key]) // No archive is expected to hold a new form.
		}
	}
	if date.IsZero() {
		d.Day, d.NoLongerInAPI = Undated, 0 // Identical copies of these may lie in any range.
	}
	for _, a := range c.Archives {
		if !a.keeps(ctx, date, c.Range) || d.API+d.Collected == 0 {
			continue
		}
		held, damaged, err := a.count(ctx, c.identities(), c.Names, date, collected)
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

// OldestDay returns the first day of the range of which the API has shown a record, or else the range's end.
func (c Comparison) OldestDay() (time.Time, error) {
	days, err := c.Store.TalliedDays(c.Tally)
	if i := slices.IndexFunc(days, func(date time.Time) bool { return c.Range.Overlaps(coverage.DayOf(date)) }); i >= 0 {
		return days[i], err
	}
	return c.Range.To, err
}

// Highest returns the most records that the API is known to have had on a day.
func (c Comparison) Highest(date time.Time) (int, error) {
	history, err := c.Store.History(c.Identity.TenantID, coverage.DayOf(date))
	return c.State.HighestOf(history), err
}

// compareSeconds counts the API's records beyond the number that is known in their
// second, and the known records of the seconds of which the API shows nothing.
func compareSeconds(api, known checkpoint.Counts) (added, vanished int) {
	inAPI, inKnown := bySecond(api), bySecond(known)
	for second, count := range inAPI {
		added += max(count-inKnown[second], 0)
	}
	for second, count := range inKnown {
		if inAPI[second] == 0 {
			vanished += count
		}
	}
	return added, vanished
}

func bySecond(counts checkpoint.Counts) map[int64]int {
	seconds := map[int64]int{}
	for key, count := range counts {
		seconds[key.Time().Unix()] += count
	}
	return seconds
}

// identities lists each way in which the tenant's records may have been fingerprinted, today's last.
func (c Comparison) identities() []audit.Identity {
	isTodays := func(identity audit.Identity) bool { return slices.Equal(identity.Ignored, c.Identity.Ignored) }
	all := slices.DeleteFunc(c.State.Identities(c.Identity.TenantID), isTodays)
	return append(all, c.Identity)
}

// rangeToBackfill is the whole range where a record's time does not say where the API keeps it.
func (c Comparison) rangeToBackfill(date time.Time, api checkpoint.Counts) coverage.Range {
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
