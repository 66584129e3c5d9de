package checkpoint

import (
	"time"

	"auditshipper/internal/coverage"
)

// SettledDay is what a sweep established about one UTC day.
type SettledDay struct {
	// Day is its midnight.
	Day time.Time `json:"day"`
	// Covered is the whole day, unless start or a backfill's end cuts it off.
	Covered coverage.Set `json:"covered"`
	// Sealable is whether the day is whole and had a witness from an earlier one.
	Sealable bool `json:"sealable,omitempty"`
	// Compared is the API's clock as that sweep began.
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
	// Changed counts those of Records that were collected only in an earlier form.
	Changed int `json:"changed,omitempty"`
	// Undated counts the records with no time, or one outside their query, in the
	// queries that overlapped the day.
	Undated int           `json:"undated,omitempty"`
	GivenUp coverage.Gaps `json:"given_up,omitempty"`

	// Settlement is the tenant's Settlements once this day had settled. Settle sets it.
	Settlement uint64 `json:"settlement"`
}

func dayKey(tenantID string, day time.Time) string {
	return string(tenantPrefix(tenantID)) + day.UTC().Format(time.DateOnly)
}

// Settle calls decide on the tenant's state, and settles the days that it
// returns in the same transaction, so that no new record can come between.
func (s *Store) Settle(tenantID string, decide func(*Tenant) []SettledDay) error {
	var days []SettledDay
	defer func() {
		if len(days) > 0 {
			announce(&s.settlement)
		}
	}()
	return s.update(func(t *txn) error {
		_, err := t.updateTenant(tenantID, func(tenant *Tenant) {
			days = decide(tenant)
			for i := range days {
				tenant.Settlements++
				tenant.Settled, days[i].Settlement = tenant.Settled.With(days[i].Covered...), tenant.Settlements
			}
		})
		for i := 0; i < len(days) && err == nil; i++ {
			err = putJSON(t.table(daysTable), dayKey(tenantID, days[i].Day), days[i])
		}
		return err
	})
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
