package archive

import (
	"cmp"
	"fmt"
	"maps"
	"slices"
	"strings"
	"time"
	"unique"
)

// TenantReport is what the archive covers of one tenant's folder.
type TenantReport struct {
	Name string `json:"name"`
	// APIs and Filters are those that its standing seals name.
	APIs    []string `json:"apis"`
	Filters []string `json:"filters"`
	// Days is in order, and lacks those of which the archive has nothing.
	Days []DayReport `json:"days"`
}

// Condition is how much is known of a day.
type Condition string

// The conditions of a day.
const (
	Sealed   Condition = "sealed"
	Unsealed Condition = "unsealed"
	Faulty   Condition = "faulty"
)

// DayReport is one day of a tenant. Strays count for the day that they were filed under.
type DayReport struct {
	Day       time.Time `json:"day"`
	Condition Condition `json:"condition"`
	Events    int64     `json:"events"`
	// These are from its seal. GivenUp counts gaps.
	Records   int    `json:"records,omitempty"`
	AgedOut   int    `json:"aged_out,omitempty"`
	GivenUp   int    `json:"given_up,omitempty"`
	Elsewhere int    `json:"elsewhere,omitempty"`
	Filters   string `json:"filters,omitempty"`

	api string
}

// Count returns how many of its days are in the condition.
func (t TenantReport) Count(c Condition) (days int) {
	for _, d := range t.Days {
		if d.Condition == c {
			days++
		}
	}
	return days
}

// coverage gathers the tenants of a report.
type coverage map[string]*covered

type covered struct {
	TenantReport
	// ids links the names that one tenant has had.
	ids  []string
	days map[time.Time]*DayReport
}

func (c coverage) of(tenant string) *covered {
	if c[tenant] == nil {
		c[tenant] = &covered{TenantReport: TenantReport{Name: tenant, APIs: []string{}, Filters: []string{}}, days: map[time.Time]*DayReport{}}
	}
	return c[tenant]
}

func (c coverage) day(tenant string, date time.Time) *DayReport {
	t := c.of(tenant)
	if t.days[date] == nil {
		t.days[date] = &DayReport{Day: date, Condition: Unsealed}
	}
	return t.days[date]
}

func including(list []string, item string) []string {
	if slices.Contains(list, item) {
		return list
	}
	return append(list, item)
}

// takeSeal notes what a seal says of its tenant, and returns what it says of its day.
func (c coverage) takeSeal(s *Seal) *DayReport {
	t := c.of(s.Tenant)
	t.ids = including(t.ids, cmp.Or(s.TenantID, s.Tenant))
	return &DayReport{
		Day: s.Day, Condition: Sealed, Records: s.Records, AgedOut: s.AgedOut + s.Withdrawn, GivenUp: len(s.GivenUp), Elsewhere: s.Elsewhere,
		Filters: unique.Make(s.DescribeFilters()).Value(), api: unique.Make(s.API).Value(),
	}
}

// takeFiles completes the report's counts, tenants and faults of files.
func (c coverage) takeFiles(report *Report, accounts map[string]*FileState) {
	for _, a := range accounts {
		if a.sealed != nil {
			*c.day(a.Tenant, a.Day) = *a.sealed
		}
	}
	for _, name := range slices.Sorted(maps.Keys(accounts)) {
		a := accounts[name]
		if a.Fault != nil {
			fault := *a.Fault
			if a.Lost > 0 {
				fault.Detail += fmt.Sprintf("; events lost, which no repair could bring back: %d", a.Lost)
			}
			report.Faults = append(report.Faults, fault)
		}
		if a.Kind == MonthIndexFile {
			continue
		}
		d := c.day(a.Tenant, a.KeptDay())
		if d.Events += a.Events; a.Fault != nil {
			d.Condition = Faulty
		}
		if a.Kind == DataFile && a.Size > 0 {
			report.Files, report.Events, report.Bytes = report.Files+1, report.Events+a.Events, report.Bytes+a.Size
		}
	}
	maps.DeleteFunc(c, func(_ string, t *covered) bool { return len(t.days) == 0 })
	for _, name := range slices.Sorted(maps.Keys(c)) {
		t := c[name]
		for _, date := range slices.SortedFunc(maps.Keys(t.days), time.Time.Compare) {
			d := t.days[date]
			if t.Days = append(t.Days, *d); d.Filters != "" {
				t.APIs, t.Filters = including(t.APIs, d.api), including(t.Filters, d.Filters)
			}
		}
		report.Tenants = append(report.Tenants, t.TenantReport)
	}
}

// unsealedIn returns a fault for each run of days that lacks seals.
func (c coverage) unsealedIn(s Selection) (faults []Fault) {
	tenants := s.Tenants
	if len(tenants) == 0 {
		if tenants = slices.Sorted(maps.Keys(c)); len(tenants) == 0 {
			return []Fault{{".", NotSealed, "the archive has no tenant"}}
		}
	}
	for _, name := range tenants {
		name = strings.ToLower(name)
		if c[name] == nil {
			faults = append(faults, Fault{name, NotSealed, "the archive has no such tenant"})
			continue
		}
		var unsealed []time.Time
		names := c.namesOf(c[name])
		for date := range s.Days() {
			if !isSealed(names, date) {
				unsealed = append(unsealed, date)
			}
		}
		for _, run := range Runs(unsealed) {
			faults = append(faults, Fault{name, NotSealed, run})
		}
	}
	return faults
}

func (c coverage) namesOf(tenant *covered) (names []*covered) {
	for _, other := range c {
		if other == tenant || slices.ContainsFunc(other.ids, func(id string) bool { return slices.Contains(tenant.ids, id) }) {
			names = append(names, other)
		}
	}
	return names
}

// isSealed needs a seal under one of a tenant's names, and no unsealed data under another.
func isSealed(names []*covered, date time.Time) (sealed bool) {
	for _, name := range names {
		if d := name.days[date]; d != nil {
			if sealed = d.Condition == Sealed; !sealed {
				break
			}
		}
	}
	return sealed
}
