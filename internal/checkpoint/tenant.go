package checkpoint

import (
	"slices"
	"strings"
	"time"

	"auditshipper/internal/audit"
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
	// Unsealable is what settled while the API showed no record of an earlier day.
	Unsealable coverage.Set `json:"unwitnessed,omitempty"`
	// Earlier is what was read under an earlier scope, and Wider the part of it
	// that may hold records which today's scope leaves out.
	Earlier coverage.Set `json:"earlier,omitempty"`
	Wider   coverage.Set `json:"wider,omitempty"`
	// Settlements grows whenever a day settles.
	Settlements uint64 `json:"settlements,omitempty"`
	// Highest is the most records that one reading has shown of each unsettled day, by its date.
	Highest map[string]int `json:"highest,omitempty"`
	// RecountFrom is where the next sweep goes on with counting settled days again.
	RecountFrom time.Time `json:"recount_from,omitzero"`

	Doubts

	// Caps are the sizes at which the API has cut an answer off without saying so.
	Caps []int `json:"caps,omitempty"`
	// Peaks are the largest sizes that answers have lately had, in the order of Sizes.
	Peaks Peaks `json:"peaks,omitzero"`
	// Largest holds the answers that are yet to be checked for a cap.
	Largest []Answer `json:"largest,omitempty"`
	// Shifted is set once the log has said that the API's times look like local ones.
	Shifted bool `json:"shifted,omitempty"`
	// Ignored holds every value of ignore_members under which records may have been shipped.
	Ignored [][]string `json:"ignored,omitempty"`

	// Mark is the time up to which all from start on is read; zero before the first poll.
	Mark time.Time `json:"mark,omitzero"`
	// Polled is how far polls have got, past gaps too.
	Polled time.Time `json:"polled,omitzero"`
	// SweptTo is the server's clock as the last complete sweep began, and SweptAt ours.
	SweptTo time.Time `json:"swept_to,omitzero"`
	SweptAt time.Time `json:"swept_at,omitzero"`

	// SweepWanted is set when a poll finds that the API has gone blank, or is no longer so.
	SweepWanted bool `json:"sweep_wanted,omitempty"`

	// The jobs that are unfinished. A backfill's key tells its command.
	Poll      *Job            `json:"poll,omitempty"`
	Sweep     *Sweep          `json:"sweep,omitempty"`
	Backfills map[string]*Job `json:"backfills,omitempty"`
	// Owed is what resumed polls have put off of their lookbacks. It outlasts them,
	// since the next poll's lookback may no longer reach it.
	Owed coverage.Gaps `json:"owed,omitempty"`
	// Cuts are times at which windows must end, since longer ones were cut short.
	Cuts []time.Time `json:"cuts,omitempty"`

	// ClockSkew is how far this host's clock was ahead of the API's at the last poll, or 0 if they agreed.
	ClockSkew time.Duration `json:"clock_skew,omitempty"`
	// NoRecords is whether the last sweep saw no record while none is known.
	NoRecords bool `json:"no_records,omitempty"`

	LastSuccess time.Time `json:"last_success,omitzero"`
	// LastError is why the last poll failed, and SweepError the last sweep.
	LastError  string `json:"last_error,omitempty"`
	SweepError string `json:"sweep_error,omitempty"`
}

// Identities lists each way in which the tenant's records may have been fingerprinted: one for each value of ignore_members.
func (t *Tenant) Identities(id string) []audit.Identity {
	all := []audit.Identity{{TenantID: id}}
	for _, ignored := range t.Ignored {
		all = append(all, audit.Identity{TenantID: id, Ignored: ignored})
	}
	return all
}

// HasHadName ignores letter case. Format 1 kept no names, and there the id was usually the name.
func (t *Tenant) HasHadName(id, name string) bool {
	names := t.Names
	if len(names) == 0 {
		names = []string{id}
	}
	return slices.ContainsFunc(names, func(had string) bool { return strings.EqualFold(had, name) })
}

// Scope is the settings under which the coverage holds.
type Scope struct {
	// StartSetting is the setting from which Start was fixed.
	StartSetting string    `json:"start_setting"`
	Start        time.Time `json:"start"`
	API          string    `json:"api"`
	ClientID     string    `json:"client_id"`
	Products     []string  `json:"products,omitempty"`
	GeoLocations []string  `json:"geo_locations,omitempty"`
}

// HasApp reports whether the tenant was last collected from that API with that client id, in any letter case.
func (s Scope) HasApp(api, clientID string) bool {
	return strings.EqualFold(s.API, api) && strings.EqualFold(s.ClientID, clientID)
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

// Job is a reading that has begun.
type Job struct {
	coverage.Range
	// Done is what it has read, or has found to be a gap.
	Done coverage.Progress `json:"done,omitzero"`
	// Touched is our clock at its last progress.
	Touched time.Time `json:"touched,omitzero"`
}

// Sweep is a sweep that has begun.
type Sweep struct {
	// Range is the recent part, which it reads first.
	coverage.Range
	// Began is the earlier of the two clocks then, and BeganHere ours.
	Began     time.Time `json:"began"`
	BeganHere time.Time `json:"began_here"`
	// First is its reading of the unsettled days, Second that of the days which
	// showed too few records, and Recount that of Recounted.
	First   Reading `json:"first,omitzero"`
	Second  Reading `json:"second,omitzero"`
	Recount Reading `json:"recount,omitzero"`
	// Recounted is the settled days whose turn it is, and NextRecount where the next turn begins.
	Recounted   coverage.Set `json:"recounted,omitempty"`
	NextRecount time.Time    `json:"next_recount,omitzero"`
	// Skipped is what it will not judge, since this or the earlier reading was not whole.
	Skipped coverage.Set `json:"skipped,omitempty"`
	// Refused is what the API has answered before, and now refuses with a 400.
	Refused coverage.Gaps `json:"refused,omitempty"`
	// Shown is whether the API has shown any record. Oldest has the earliest time
	// of one under each of the scope's filters, or zero.
	Shown  bool        `json:"shown,omitempty"`
	Oldest []time.Time `json:"oldest_shown,omitempty"`
}

// Reading is the progress of counting some days.
type Reading struct {
	Done coverage.Progress `json:"done,omitzero"`
	// Found is by the date.
	Found map[string]Finding `json:"found,omitempty"`
}

// Finding is what the API showed of a day.
type Finding struct {
	Records int `json:"records,omitempty"`
	// Undated counts the records with no time, or one far from their query, in the queries that overlapped the day.
	Undated int `json:"undated,omitempty"`
	// Only a recount sets these two. Unknown counts the records that were never
	// shipped, and Added those of them that cannot be a known one in a new form.
	Unknown int `json:"unknown,omitempty"`
	Added   int `json:"added,omitempty"`
}

// Add adds what one more query showed of a day.
func (r *Reading) Add(date string, more Finding) {
	if r.Found == nil {
		r.Found = map[string]Finding{}
	}
	sum := r.Found[date]
	r.Found[date] = Finding{sum.Records + more.Records, sum.Undated + more.Undated, sum.Unknown + more.Unknown, sum.Added + more.Added}
}

// Extent is all that polls and backfills have set out to collect, up to now.
func (t *Tenant) Extent(now time.Time) coverage.Set {
	return coverage.SetOf(slices.Concat(t.Read.All, t.Earlier, t.Gaps.Ranges())...).With(coverage.Range{From: t.Scope.Start, To: now})
}

// Unsettled returns the UTC days up to now of which some part is yet to settle.
func (t *Tenant) Unsettled(now time.Time) coverage.Set {
	return t.Extent(now).Within(coverage.Range{To: now}).Without(t.Settled...).WholeDays()
}

// UnsettledDays counts them.
func (t *Tenant) UnsettledDays(now time.Time) int {
	return int(t.Unsettled(now).Seconds() / int64(coverage.Day/time.Second))
}

// Unsettle has the days that the ranges touch read again.
func (t *Tenant) Unsettle(ranges ...coverage.Range) {
	days := coverage.SetOf(ranges...).WholeDays()
	t.Settled, t.Unsealable = t.Settled.Without(days...), t.Unsealable.Without(days...)
}

// Raise notes that one reading has shown so many records of a day, or of a part of it.
func (t *Tenant) Raise(date string, records int) {
	if records <= t.Highest[date] {
		return
	}
	if t.Highest == nil {
		t.Highest = map[string]int{}
	}
	t.Highest[date] = records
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
