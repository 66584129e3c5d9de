package checkpoint

import (
	"slices"
	"time"

	"auditshipper/internal/coverage"
)

// Tenant is what has been collected of one tenant.
type Tenant struct {
	Scope Scope `json:"scope"`
	// Names holds every name that the id has had, the latest last.
	Names []string `json:"names,omitempty"`

	// Read is what one whole reading has covered, or what has been given up.
	Read    coverage.Progress `json:"read,omitzero"`
	Gaps    coverage.Gaps     `json:"gaps,omitempty"`
	GivenUp coverage.Gaps     `json:"given_up,omitempty"`
	Settled coverage.Set      `json:"settled,omitempty"`
	// Unwitnessed is what settled with no witness from an earlier day.
	Unwitnessed coverage.Set `json:"unwitnessed,omitempty"`
	// Earlier is what was read under an earlier scope, and Wider the part of it
	// that may hold records which today's filters leave out.
	Earlier coverage.Set `json:"earlier,omitempty"`
	Wider   coverage.Set `json:"wider,omitempty"`
	// Settlements grows whenever a day settles.
	Settlements uint64 `json:"settlements,omitempty"`
	// Witness is a record of the latest day that has settled with any.
	Witness Sample `json:"witness,omitzero"`

	// Mark is the time up to which all from start on is read; zero before the first poll.
	Mark time.Time `json:"mark,omitzero"`
	// Polled is how far polls have got, past gaps too.
	Polled time.Time `json:"polled,omitzero"`
	// SweptTo is the server's clock as the last complete sweep began, and SweptAt ours.
	SweptTo time.Time `json:"swept_to,omitzero"`
	SweptAt time.Time `json:"swept_at,omitzero"`

	// The jobs that are unfinished. A backfill's key tells its command.
	Poll      *Job            `json:"poll,omitempty"`
	Sweep     *Sweep          `json:"sweep,omitempty"`
	Backfills map[string]*Job `json:"backfills,omitempty"`
	// Owed is what resumed polls have put off of their lookbacks. It outlasts them,
	// since the next poll's lookback may no longer reach it.
	Owed coverage.Gaps `json:"owed,omitempty"`
	// Cuts are times at which windows must end, since longer ones were cut short.
	Cuts []time.Time `json:"cuts,omitempty"`

	LastSuccess time.Time `json:"last_success,omitzero"`
	// LastError is why the last poll failed, and SweepError the last sweep.
	LastError  string `json:"last_error,omitempty"`
	SweepError string `json:"sweep_error,omitempty"`
}

// Scope is what the coverage vouches for.
type Scope struct {
	// StartSetting is the setting from which Start was fixed.
	StartSetting string    `json:"start_setting"`
	Start        time.Time `json:"start"`
	API          string    `json:"api"`
	ClientID     string    `json:"client_id"`
	Products     []string  `json:"products,omitempty"`
	GeoLocations []string  `json:"geo_locations,omitempty"`
}

// Filters gives each value its own request, since the API may heed only one.
func (s Scope) Filters() (filters []coverage.Filter) {
	orAll := func(values []string) []string {
		if len(values) == 0 {
			return []string{""}
		}
		return values
	}
	for _, product := range orAll(s.Products) {
		for _, location := range orAll(s.GeoLocations) {
			filters = append(filters, coverage.Filter{Product: product, GeoLocation: location})
		}
	}
	return filters
}

// Sample says where the API has shown a record.
type Sample struct {
	Time time.Time `json:"time"`
	coverage.Filter
}

// Job is a reading that has begun.
type Job struct {
	coverage.Range
	// Done is what it has read, or has found to be a gap.
	Done coverage.Progress `json:"done,omitzero"`
	// Touched is our clock at its last progress.
	Touched time.Time `json:"touched,omitzero"`
}

// Sweep is a sweep that has begun. Its Range is the recent part.
type Sweep struct {
	Job
	// Began is the API's clock then, and BeganHere ours.
	Began     time.Time `json:"began"`
	BeganHere time.Time `json:"began_here"`
	// Older is what it reads beyond its Range.
	Older coverage.Set `json:"older,omitempty"`
	// Quiet is what had been read and was old enough as it began, less the days in
	// which anything new has been found since.
	Quiet coverage.Set `json:"quiet,omitempty"`
	// Found is what it has found so far in each quiet day, by its date.
	Found map[string]Finding `json:"found,omitempty"`
	// Oldest is the oldest record that it has seen.
	Oldest Sample `json:"oldest,omitzero"`
}

// Finding is what the API showed of a day.
type Finding struct {
	Records int `json:"records"`
	// Changed counts those of Records that were not shipped, being known in another form.
	Changed int    `json:"changed,omitempty"`
	Undated int    `json:"undated,omitempty"`
	Sample  Sample `json:"sample,omitzero"`
}

// AddFinding adds what one more query showed of a day.
func (s *Sweep) AddFinding(day time.Time, more Finding) {
	sum := s.TakeFinding(day)
	sum.Records, sum.Changed, sum.Undated = sum.Records+more.Records, sum.Changed+more.Changed, sum.Undated+more.Undated
	if more.Sample.Time.After(sum.Sample.Time) {
		sum.Sample = more.Sample
	}
	if s.Found == nil {
		s.Found = map[string]Finding{}
	}
	s.Found[day.Format(time.DateOnly)] = sum
}

// TakeFinding returns what has been found of a day, and forgets it.
func (s *Sweep) TakeFinding(day time.Time) Finding {
	defer delete(s.Found, day.Format(time.DateOnly))
	return s.Found[day.Format(time.DateOnly)]
}

// Extent is all that polls and backfills have set out to collect, up to now.
func (t *Tenant) Extent(now time.Time) coverage.Set {
	return coverage.SetOf(slices.Concat(t.Read.All, t.Earlier, t.Gaps.Ranges())...).With(coverage.Range{From: t.Scope.Start, To: now})
}

// Unsettled returns the UTC days of which some part is yet to settle.
func (t *Tenant) Unsettled(now time.Time) coverage.Set {
	return t.Extent(now).Without(t.Settled...).WholeDays()
}

// UnsettledDays counts them.
func (t *Tenant) UnsettledDays(now time.Time) int {
	return int(t.Unsettled(now).Seconds() / int64(coverage.Day/time.Second))
}

// Unsettle has the days that the ranges touch read again, by a sweep that is yet to begin.
func (t *Tenant) Unsettle(ranges ...coverage.Range) {
	days := coverage.SetOf(ranges...).WholeDays()
	t.Settled, t.Unwitnessed = t.Settled.Without(days...), t.Unwitnessed.Without(days...)
	if t.Sweep != nil {
		t.Sweep.Quiet = t.Sweep.Quiet.Without(days...)
	}
}

// Tenant returns the zero value for a tenant that has never run.
func (s *Store) Tenant(id string) (tenant Tenant, err error) {
	err = s.view(func(t *txn) error {
		tenant, err = getJSON[Tenant](t.table(tenantsTable), id)
		return err
	})
	return tenant, err
}

// Tenants returns every tenant that has ever run, by its id.
func (s *Store) Tenants() (tenants map[string]Tenant, err error) {
	err = s.view(func(t *txn) error {
		tenants, err = t.tenants()
		return err
	})
	return tenants, err
}

func (t *txn) tenants() (map[string]Tenant, error) {
	tenants := map[string]Tenant{}
	return tenants, t.table(tenantsTable).scan(nil, nil, func(id, _ []byte) (more bool, err error) {
		tenants[string(id)], err = getJSON[Tenant](t.table(tenantsTable), string(id))
		return true, err
	})
}

// UpdateTenant applies change atomically, and returns the result.
func (s *Store) UpdateTenant(id string, change func(*Tenant)) (tenant Tenant, err error) {
	err = s.update(func(t *txn) (err error) {
		tenant, err = t.updateTenant(id, change)
		return err
	})
	return tenant, err
}

func (t *txn) updateTenant(id string, change func(*Tenant)) (Tenant, error) {
	tenant, err := getJSON[Tenant](t.table(tenantsTable), id)
	if err != nil {
		return tenant, err
	}
	change(&tenant)
	return tenant, putJSON(t.table(tenantsTable), id, tenant)
}
