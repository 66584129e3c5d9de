// Package reconcile compares, record by record, what the API has now with what
// was collected and what the archives hold. It holds one day in memory at a time.
package reconcile

import (
	"context"
	"maps"
	"slices"
	"time"

	"auditshipper/internal/checkpoint"
	"auditshipper/internal/poller"
)

const day = 24 * time.Hour

// Undated stands for the day of records that have no readable time.
const Undated = "undated"

// Day is one tenant's UTC day, or the part of it within the range.
type Day struct {
	Day       string `json:"day"`
	API       int    `json:"api"`
	Collected int    `json:"collected"`
	// NeverCollected and NoLongerInAPI count records, so equal totals hide nothing.
	NeverCollected int       `json:"never_collected"`
	NoLongerInAPI  int       `json:"no_longer_in_api"`
	Archives       []Holding `json:"archives"`
	// Range is what a backfill must cover to mend the day.
	Range poller.Range `json:"range"`
}

// Holding is what one archive has of a day within its retention.
type Holding struct {
	Sink  string `json:"sink"`
	Holds int    `json:"holds"`
	// Lacks counts the API's records that it does not hold.
	Lacks int `json:"lacks"`
	// Damaged names the day's unreadable files, which count as empty.
	Damaged []string `json:"damaged,omitempty"`
}

// Gap reports whether a record of the API is missing somewhere.
func (d Day) Gap() bool {
	return d.NeverCollected > 0 || slices.ContainsFunc(d.Archives, func(h Holding) bool { return h.Lacks > 0 })
}

// Comparison is one tenant's range, once the API's records are in the tally.
type Comparison struct {
	Store  *checkpoint.Store
	Tally  checkpoint.Tally
	Tenant poller.Tenant
	// Range is in whole seconds.
	Range    poller.Range
	Archives []Archive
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
		d, err := c.compare(date)
		if err != nil {
			return nil, 0, err
		}
		if total += d.API; d.Gap() || d.NoLongerInAPI > 0 {
			differing = append(differing, d)
		}
	}
	return differing, total, nil
}

func (c Comparison) compare(date time.Time) (Day, error) {
	api, err := c.Store.Tallied(c.Tally, date, date.Add(day))
	if err != nil {
		return Day{}, err
	}
	maps.DeleteFunc(api, func(key checkpoint.RecordKey, _ int) bool { return c.Range.InMargin(key.Time()) })
	// Outside the range, only what the API has just returned can be compared.
	narrow := func(counts checkpoint.Counts) {
		maps.DeleteFunc(counts, func(key checkpoint.RecordKey, _ int) bool { return api[key] == 0 && !c.within(key.Time()) })
	}
	collected, err := c.Store.Collected(c.Tenant.API.TenantID, date, date.Add(day))
	if err != nil {
		return Day{}, err
	}
	narrow(collected)
	d := Day{
		Day: date.Format(time.DateOnly), Range: c.rangeToMend(date, api), Archives: []Holding{},
		API: excess(api, nil), Collected: excess(collected, nil), NeverCollected: excess(api, collected), NoLongerInAPI: excess(collected, api),
	}
	if date.IsZero() {
		d.Day, d.NoLongerInAPI = Undated, 0 // Twins of these may lie in any range.
	}
	for _, a := range c.Archives {
		if !a.keeps(date, c.Range) || d.API+d.Collected == 0 {
			continue
		}
		held, damaged, err := a.count(c.Tenant, date)
		if err != nil {
			return Day{}, err
		}
		narrow(held)
		d.Archives = append(d.Archives, Holding{Sink: a.Sink, Holds: excess(held, nil), Lacks: excess(api, held), Damaged: damaged})
	}
	return d, nil
}

func (c Comparison) within(t time.Time) bool { return !t.Before(c.Range.From) && t.Before(c.Range.To) }

// rangeToMend is the whole range where a record's time does not say where the API keeps it.
func (c Comparison) rangeToMend(date time.Time, api checkpoint.Counts) poller.Range {
	for key := range api {
		if !c.within(key.Time()) {
			return c.Range
		}
	}
	part := poller.Range{From: date, To: date.Add(day)}
	if part.From.Before(c.Range.From) {
		part.From = c.Range.From
	}
	if part.To.After(c.Range.To) {
		part.To = c.Range.To
	}
	return part
}

// excess counts the records of a that b does not match.
func excess(a, b checkpoint.Counts) (total int) {
	for key, count := range a {
		total += max(count-b[key], 0)
	}
	return total
}
