package export

import (
	"context"
	"fmt"
	"slices"
	"strings"
	"time"

	"auditshipper/internal/archive"
	"auditshipper/internal/archive/reader"
	"auditshipper/internal/archive/scan"
)

// defaultSweepRange is how long after its end a day settles, unless the collector's config says otherwise.
const defaultSweepRange = 7 * archive.OneDay

// planUnderAllNames also checks the tenant's other folders, since a late record in one of them unseals a day.
func planUnderAllNames(ctx context.Context, r *reader.Reader, s archive.Selection) (*reader.Plan, error) {
	plan, err := r.PlanWithStamps(ctx, s)
	if err != nil {
		return nil, err
	}
	s.Tenants = plan.NamesOf(s.Tenants[0])
	if len(s.Tenants) == 1 {
		return plan, nil
	}
	return r.PlanWithStamps(ctx, s)
}

// daysToExport returns every day of the selection, or else says what is wrong with them.
func daysToExport(plan *reader.Plan, s archive.Selection, now time.Time) ([]scan.Day, error) {
	tenant := s.Tenants[0]
	if fault := firstFault(plan); fault != nil {
		return nil, plan.Explain(*fault)
	}
	// A renamed tenant may have a day's latest seal in another folder only.
	latest := map[time.Time]scan.Day{}
	for _, day := range plan.Days.All() {
		known, isKnown := latest[day.Day]
		if day.Seal != nil && (!isKnown || day.Seal.Compared.After(known.Seal.Compared) || day.Seal.Compared.Equal(known.Seal.Compared) && day.Tenant == tenant) {
			latest[day.Day] = day
		}
	}
	var days []scan.Day
	var sealed []time.Time
	elsewhere := map[string][]time.Time{}
	for _, day := range plan.Days.All() {
		if latest[day.Day].Tenant != day.Tenant {
			continue
		}
		days, sealed = append(days, day), append(sealed, day.Day)
		if day.Tenant != tenant {
			elsewhere[day.Tenant] = append(elsewhere[day.Tenant], day.Day)
		}
	}
	if unsealed := s.Missing(sealed); len(unsealed) > 0 {
		return nil, explainUnsealed(tenant, unsealed, now)
	}
	for _, name := range plan.NamesOf(tenant) {
		if dates := elsewhere[name]; len(dates) > 0 {
			return nil, fmt.Errorf("these days of %s are sealed under its other name, %s: %s. Export each name's days separately", tenant, name, strings.Join(archive.DayRanges(dates), ", "))
		}
	}
	return days, nil
}

// firstFault passes over misdated files, which no export holds.
func firstFault(plan *reader.Plan) *archive.Fault {
	faults := slices.Clone(plan.Faults)
	for _, day := range plan.Days.All() {
		faults = append(faults, day.Faults()...)
	}
	for _, fault := range faults {
		if file, named := archive.ParseName(fault.File); !named || !file.IsMisdated() {
			return &fault
		}
	}
	return nil
}

func explainUnsealed(tenant string, unsealed []archive.DayRange, now time.Time) error {
	var runs []string
	for _, run := range unsealed {
		runs = append(runs, run.String())
	}
	sealedFrom := func(date time.Time) time.Time { return date.Add(archive.OneDay + defaultSweepRange) }
	isRecent := func(date time.Time) bool { return !sealedFrom(date).Before(archive.DayOf(now)) }
	first, last := unsealed[0].First, unsealed[len(unsealed)-1].Last
	outlook := fmt.Sprintf("With the default sweep.range of 7d, %s will be sealed by the first sweep on or after %s",
		last.Format(time.DateOnly), sealedFrom(last).Format(time.DateOnly))
	switch {
	case isRecent(first):
		return fmt.Errorf("these days of %s are not sealed yet: %s. %s. Until then, export with --to %s", tenant, strings.Join(runs, ", "), outlook, first.Format(time.DateOnly))
	case isRecent(last):
		return fmt.Errorf("these days of %s are not sealed: %s. %s. `auditshipper verify` lists the sealed days", tenant, strings.Join(runs, ", "), outlook)
	}
	return fmt.Errorf("these days of %s are not sealed: %s. `auditshipper verify` lists the sealed days", tenant, strings.Join(runs, ", "))
}
