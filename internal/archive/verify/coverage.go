package verify

import (
	"cmp"
	"maps"
	"slices"
	"strings"
	"time"
	"unique"

	"auditshipper/internal/archive"
	"auditshipper/internal/archive/scan"
)

// coverage gathers which days the archive has of each tenant, in order, by the name of its folder.
type coverage map[string][]DayReport

func (c coverage) find(tenant string, date time.Time) (i int, found bool) {
	return slices.BinarySearchFunc(c[tenant], date, func(d DayReport, date time.Time) int { return d.Day.Compare(date) })
}

// dayOf adds a day that is new. The result is valid until the next call.
func (c coverage) dayOf(tenant string, date time.Time) *DayReport {
	i, found := c.find(tenant, date)
	if !found {
		c[tenant] = slices.Insert(c[tenant], i, DayReport{Day: date, Condition: Unsealed})
	}
	return &c[tenant][i]
}

func (c coverage) takeDay(day scan.Day, faults []archive.Fault) {
	if s := day.Seal; s != nil {
		d := c.dayOf(day.Tenant, day.Day)
		d.Records, d.AgedOut, d.Withdrawn, d.GivenUp, d.Elsewhere = s.Records, s.AgedOut, s.Withdrawn, len(s.GivenUp), s.Elsewhere
		d.Filters, d.api = cmp.Or(describeFilters(s), "none"), s.API
		if d.Condition == Unsealed {
			d.Condition = Sealed
		}
	}
	for _, file := range append(slices.Clip(day.Data), day.Seals) {
		if file == nil {
			continue
		}
		d := c.dayOf(day.Tenant, file.KeptDay())
		d.Events += file.Events
		if slices.ContainsFunc(faults, func(f archive.Fault) bool { return f.File == file.Name() }) {
			d.Condition = Faulty
		}
	}
}

// describeFilters is empty for a seal with none.
func describeFilters(s *archive.Seal) string {
	var filters []string
	if len(s.Products) > 0 {
		filters = append(filters, "products "+strings.Join(s.Products, ", "))
	}
	if len(s.GeoLocations) > 0 {
		filters = append(filters, "geo_locations "+strings.Join(s.GeoLocations, ", "))
	}
	return unique.Make(strings.Join(filters, "; ")).Value() // Thousands of days share this text.
}

func (c coverage) reports() []TenantReport {
	reports := []TenantReport{}
	for _, name := range slices.Sorted(maps.Keys(c)) {
		report := TenantReport{Name: name, APIs: []string{}, Filters: []string{}, Days: c[name]}
		for _, day := range report.Days {
			if day.Filters != "" {
				report.APIs = appendNew(report.APIs, day.api)
				report.Filters = appendNew(report.Filters, day.Filters)
			}
		}
		report.StampedMonths = stampedMonths(report.Days)
		reports = append(reports, report)
	}
	return reports
}

// requireSealed adds a fault for each run of selected days that are not sealed.
func (c coverage) requireSealed(report *Report, found *scan.Result, s archive.Selection) {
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
		for _, run := range s.Missing(c.sealedDays(found.NamesOf(name))) {
			report.addFault(name, archive.NotSealed, run.String())
		}
	}
}

// sealedDays returns, in order, those that are sealed under one of a tenant's names, and faulty under none.
func (c coverage) sealedDays(names []string) (days []time.Time) {
	for _, name := range names {
		for _, day := range c[name] {
			isFaulty := func(other string) bool {
				i, found := c.find(other, day.Day)
				return found && c[other][i].Condition == Faulty
			}
			if day.Condition == Sealed && !slices.ContainsFunc(names, isFaulty) {
				days = append(days, day.Day)
			}
		}
	}
	slices.SortFunc(days, time.Time.Compare)
	return days
}
