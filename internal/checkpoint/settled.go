package checkpoint

import (
	"bytes"
	"cmp"
	"slices"
	"time"

	"auditshipper/internal/coverage"
)

// SettledDay is what a sweep established about one UTC day.
type SettledDay struct {
	// Day is its midnight.
	Day time.Time `json:"day"`
	// Covered is the whole day, unless start or a backfill's end cuts it off.
	Covered coverage.Set `json:"covered"`
	// Sealable is whether the day is whole and the API showed a record of an earlier one.
	Sealable bool `json:"sealable,omitempty"`
	// Compared is when that sweep began.
	Compared     time.Time `json:"compared"`
	API          string    `json:"api"`
	Products     []string  `json:"products,omitempty"`
	GeoLocations []string  `json:"geo_locations,omitempty"`

	// Records is how many the API had with a time in the day, and Collected how
	// many events with such a time have been shipped.
	Records   int `json:"records"`
	Collected int `json:"collected"`
	// Known records that the API lacked have aged out if it showed nothing older,
	// and have been removed otherwise.
	AgedOut int `json:"aged_out,omitempty"`
	Removed int `json:"removed,omitempty"`
	// Misdated counts the misdated records among Collected: their time lies outside the query that returned them.
	Misdated int `json:"strays,omitempty"`
	// Undated is as in Finding.
	Undated int           `json:"undated,omitempty"`
	GivenUp coverage.Gaps `json:"given_up,omitempty"`

	// Settlement is the tenant's Settlements once this day had settled. Settle sets it.
	Settlement uint64 `json:"settlement"`
}

func dayKey(tenantID string, day time.Time) string {
	return string(tenantPrefix(tenantID)) + coverage.Date(day)
}

// History is what the state knows of one UTC day.
type History struct {
	Day coverage.Range
	// Seconds lists, in order, those in which a record is known.
	Seconds []Second
	// Collected and Misdated are as in SettledDay.
	Collected, Misdated int
	// Settled is from the last time that the day settled, if it ever has.
	Settled SettledDay
}

// Second is how many records are known in one.
type Second struct {
	Time    time.Time
	Records int
}

// HighestOf returns the most records that the API is known to have had on the day.
func (t *Tenant) HighestOf(h History) int {
	highest := t.Highest[coverage.Date(h.Day.From)]
	if !t.Wider.Overlaps(h.Day) {
		highest = max(highest, h.Settled.Records)
	}
	return min(highest, h.Collected) // Overlapping queries may have counted a record twice.
}

// History returns what is known of one of the tenant's days.
func (s *Store) History(tenantID string, day coverage.Range) (h History, err error) {
	err = s.view(func(t *txn) error {
		h, err = t.history(tenantID, day)
		return err
	})
	return h, err
}

func (t *txn) history(tenantID string, day coverage.Range) (h History, err error) {
	h.Day = day
	var previous RecordKey
	knownErr := t.seenCounts(tenantID).each(day, func(key RecordKey, count int) {
		if len(h.Seconds) == 0 || !bytes.Equal(key[:secondSize], previous[:secondSize]) {
			h.Seconds, previous = append(h.Seconds, Second{Time: key.Time()}), key
		}
		h.Seconds[len(h.Seconds)-1].Records += count
		h.Collected += count
	})
	misdatedErr := t.misdatedCounts(tenantID).each(day, func(_ RecordKey, count int) { h.Misdated += count })
	h.Settled, err = getJSON[SettledDay](t.table(daysTable), dayKey(tenantID, day.From))
	return h, cmp.Or(knownErr, misdatedErr, err)
}

// Settle calls judge for each day, and settles it if that returns what was established.
// A day is judged and settled in one transaction, so that no new record can come between.
func (s *Store) Settle(tenantID string, days []coverage.Range, judge func(*Tenant, History) *SettledDay) error {
	const daysPerCommit = 64 // So that a long history does not hold up the sinks.
	anySettled := false
	defer func() {
		if anySettled {
			announce(&s.settlement)
		}
	}()
	for batch := range slices.Chunk(days, daysPerCommit) {
		err := s.update(func(t *txn) error {
			tenant, err := getJSON[Tenant](t.table(tenantsTable), tenantID)
			if err != nil {
				return err
			}
			for _, day := range batch {
				h, err := t.history(tenantID, day)
				if err != nil {
					return err
				}
				settled := judge(&tenant, h)
				if settled == nil {
					continue
				}
				anySettled = true
				tenant.Settlements++
				tenant.Settled, settled.Settlement = tenant.Settled.With(settled.Covered...), tenant.Settlements
				if err := putJSON(t.table(daysTable), dayKey(tenantID, day.From), settled); err != nil {
					return err
				}
			}
			return putJSON(t.table(tenantsTable), tenantID, tenant)
		})
		if err != nil {
			return err
		}
	}
	return nil
}

// Settling returns a channel that is closed once a day of any tenant has settled.
// Take it before looking at the state.
func (s *Store) Settling() <-chan struct{} {
	first := make(chan struct{})
	s.settlement.CompareAndSwap(nil, &first)
	return *s.settlement.Load()
}

// SettledDays lists, in order, the tenant's days that are settled now.
func (s *Store) SettledDays(tenantID string) (days []SettledDay, err error) {
	err = s.view(func(t *txn) error {
		tenant, err := getJSON[Tenant](t.table(tenantsTable), tenantID)
		if err != nil {
			return err
		}
		prefix := tenantPrefix(tenantID)
		return t.table(daysTable).scan(prefix, prefix, func(key, _ []byte) (bool, error) {
			day, err := getJSON[SettledDay](t.table(daysTable), string(key))
			if tenant.Settled.Covers(day.Covered...) {
				days = append(days, day)
			}
			return true, err
		})
	})
	return days, err
}
