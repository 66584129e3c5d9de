package verify

import (
	"cmp"
	"fmt"
	"maps"
	"slices"
	"strings"
	"time"
	"unique"

	"auditshipper/internal/archive"
	"auditshipper/internal/archive/scan"
)

// coverage gathers which days the archive has of each tenant, by the name of its folder.
type coverage map[string]*tenantCoverage

type tenantCoverage struct {
	// ids links the names that one tenant has had.
	ids []string
	// seals has what each day's last seal says, even if the day has changed since.
	seals map[time.Time]*DayReport
	days  map[time.Time]*DayReport
}

func (c coverage) tenant(name string) *tenantCoverage {
	if c[name] == nil {
		c[name] = &tenantCoverage{seals: map[time.Time]*DayReport{}, days: map[time.Time]*DayReport{}}
	}
	return c[name]
}

func (c coverage) takeSeal(s *archive.Seal) {
	tenant := c.tenant(s.Tenant)
	tenant.ids = appendNew(tenant.ids, cmp.Or(s.TenantID, s.Tenant))
	tenant.seals[s.Day] = &DayReport{
		Day: s.Day, Condition: Sealed, Records: s.Records, AgedOut: s.AgedOut + s.Withdrawn, GivenUp: len(s.GivenUp), Elsewhere: s.Elsewhere,
		// Thousands of days share these texts.
		Filters: unique.Make(describeFilters(s)).Value(), api: unique.Make(s.API).Value(),
	}
}

func describeFilters(s *archive.Seal) string {
	var filters []string
	if len(s.Products) > 0 {
		filters = append(filters, "products "+strings.Join(s.Products, ", "))
	}
	if len(s.GeoLocations) > 0 {
		filters = append(filters, "geo_locations "+strings.Join(s.GeoLocations, ", "))
	}
	return cmp.Or(strings.Join(filters, "; "), "none")
}

// complete adds the files' faults, their counts and the tenants to the report.
func (c coverage) complete(report *Report, files map[string]*scan.FileState) {
	for _, state := range files {
		if state.Sealed {
			tenant := c.tenant(state.Tenant)
			tenant.days[state.Day] = tenant.seals[state.Day]
		}
	}
	for _, name := range slices.Sorted(maps.Keys(files)) {
		c.takeFile(report, files[name])
	}
	maps.DeleteFunc(c, func(_ string, tenant *tenantCoverage) bool { return len(tenant.days) == 0 })
	for _, name := range slices.Sorted(maps.Keys(c)) {
		report.Tenants = append(report.Tenants, c[name].report(name))
	}
}

func (c coverage) takeFile(report *Report, state *scan.FileState) {
	if state.Fault != nil {
		fault := *state.Fault
		if state.Lost > 0 {
			fault.Detail += fmt.Sprintf("; events lost, which no repair could bring back: %d", state.Lost)
		}
		report.Faults = append(report.Faults, fault)
	}
	if state.Kind == archive.MonthIndexFile {
		return
	}
	days, date := c.tenant(state.Tenant).days, state.KeptDay()
	if days[date] == nil {
		days[date] = &DayReport{Day: date, Condition: Unsealed}
	}
	days[date].Events += state.Events
	if state.Fault != nil {
		days[date].Condition = Faulty
	}
	if state.Kind == archive.DataFile && state.Size > 0 {
		report.Files++
		report.Events += state.Events
		report.Bytes += state.Size
	}
}

func (t *tenantCoverage) report(name string) TenantReport {
	report := TenantReport{Name: name, APIs: []string{}, Filters: []string{}}
	for _, date := range slices.SortedFunc(maps.Keys(t.days), time.Time.Compare) {
		day := t.days[date]
		report.Days = append(report.Days, *day)
		if day.Filters != "" {
			report.APIs = appendNew(report.APIs, day.api)
			report.Filters = appendNew(report.Filters, day.Filters)
		}
	}
	return report
}

// requireSealed adds a fault for each run of selected days that are not sealed.
func (c coverage) requireSealed(report *Report, s archive.Selection) {
	tenants := s.Tenants
	if len(tenants) == 0 {
		tenants = slices.Sorted(maps.Keys(c))
	}
	if len(tenants) == 0 {
		report.addFault(".", archive.NotSealed, "the archive has no tenant")
	}
	for _, name := range tenants {
		name = strings.ToLower(name)
		if c[name] == nil {
			report.addFault(name, archive.NotSealed, "the archive has no such tenant")
			continue
		}
		var unsealed []time.Time
		folders := c.foldersOf(c[name])
		for date := range s.Days() {
			if !isSealed(folders, date) {
				unsealed = append(unsealed, date)
			}
		}
		for _, run := range archive.DayRanges(unsealed) {
			report.addFault(name, archive.NotSealed, run)
		}
	}
}

// foldersOf returns the tenant under each name that it has had.
func (c coverage) foldersOf(tenant *tenantCoverage) (folders []*tenantCoverage) {
	for _, other := range c {
		if other == tenant || slices.ContainsFunc(other.ids, func(id string) bool { return slices.Contains(tenant.ids, id) }) {
			folders = append(folders, other)
		}
	}
	return folders
}

// isSealed needs a seal in one of a tenant's folders, and no unsealed data in another.
func isSealed(folders []*tenantCoverage, date time.Time) (sealed bool) {
	for _, folder := range folders {
		day := folder.days[date]
		if day != nil && day.Condition != Sealed {
			return false
		}
		sealed = sealed || day != nil
	}
	return sealed
}
