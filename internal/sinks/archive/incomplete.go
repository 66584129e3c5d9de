package archive

import (
	"cmp"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/dustin/go-humanize/english"

	"auditshipper/internal/checkpoint"
	"auditshipper/internal/cli/display"
	"auditshipper/internal/condition"
	"auditshipper/internal/coverage"
)

// incompleteness lists what the last comparison found.
func (m *Manager) incompleteness(known checkpoint.Archive) (list condition.List) {
	if known.AwaitsRefill() {
		return condition.List{condition.NewError(condition.ArchiveIncomplete, "the folder that was accepted may lack events that were delivered before",
			"The daemon, or else the next `auditshipper once`, collects them again")}
	}
	for _, p := range m.tenants {
		found := known.Found[p.Tenant.API.TenantID]
		for _, f := range m.findings(p.Tenant.Name, found, known.Asked) {
			list = append(list, f.OfTenant(p.Tenant.Name))
		}
	}
	return list
}

// findings describes what the archive lacks of one tenant. asked is when the API was last asked for it, or zero.
func (m *Manager) findings(tenant string, found checkpoint.Incomplete, asked time.Time) (list condition.List) {
	accept := m.command("accept")
	if days := lackingDays(found); len(days) > 0 {
		events := 0
		for _, count := range found.Lacking {
			events += count
		}
		message := fmt.Sprintf("the archive lacks %s of %s", english.Plural(events, "collected event", ""), describeDays(days))
		fix := "The daemon, or else the next `auditshipper once`, collects them again"
		if !asked.IsZero() {
			message += ", and the API did not show them when it was asked again"
			if !slices.Contains(found.Filters, coverage.Filter{}) {
				message += " under the tenant's present `products` and `geo_locations`"
			}
			fix = fmt.Sprintf("If you have a copy of the archive with them, run %s. To ask the API again, run %s. To give them up, run %s",
				m.command("replay FOLDER"), m.command("repair"), accept)
		}
		list = append(list, condition.NewError(condition.ArchiveIncomplete, message, fix))
	}
	if len(found.Unreached) > 0 {
		list = append(list, condition.NewError(condition.ArchiveIncomplete,
			fmt.Sprintf("no sweep will seal %s, since this state has not collected that far back, so late records of those days are missed", describeDays(found.Unreached)),
			fmt.Sprintf("Run `auditshipper backfill --tenant %s --from %s --to %s`, which may give other sinks some events twice. To leave the days unsealed, run %s",
				tenant, display.Time(found.Backfill.From), display.Time(found.Backfill.To), accept)))
	}
	if len(found.Refused) > 0 {
		list = append(list, condition.NewError(condition.ArchiveIncomplete,
			fmt.Sprintf("%s settled, but could not be sealed (%s)", describeDays(found.Refused), cmp.Or(found.Reason, "the log says why")),
			fmt.Sprintf("Run %s to try again. To leave the days unsealed, run %s", m.command("repair"), accept)))
	}
	if len(found.Unsealable) > 0 {
		list = append(list, condition.NewWarning(condition.DaysUnsealable,
			fmt.Sprintf("%s cannot be sealed. Either `start` or a backfill leaves a part out, or the sweep saw no earlier record, so that the API may have dropped a part", describeDays(found.Unsealable)),
			"Backfill those days whole, together with an earlier day that has records. To leave them unsealed, run "+accept))
	}
	return list
}

func lackingDays(found checkpoint.Incomplete) coverage.Set {
	var days []coverage.Range
	for date := range found.Lacking {
		midnight, _ := time.Parse(time.DateOnly, date) // The comparison wrote it.
		days = append(days, coverage.DayOf(midnight))
	}
	return coverage.SetOf(days...)
}

func describeDays(set coverage.Set) string {
	days := set.Days()
	first, last := coverage.Date(days[0].From), coverage.Date(days[len(days)-1].From)
	if len(days) == 1 {
		return "the day " + first
	}
	return fmt.Sprintf("%d days from %s to %s", len(days), first, last)
}

// withoutAccepted splits a finding. What is no longer found is no longer accepted, so it is reported if it recurs.
// Refused days are the exception, since they are not found while sealing is under way.
func withoutAccepted(found, accepted checkpoint.Incomplete) (rest, stillAccepted checkpoint.Incomplete) {
	rest = checkpoint.Incomplete{
		Unreached: found.Unreached.Without(accepted.Unreached...), Refused: found.Refused.Without(accepted.Refused...),
		Unsealable: found.Unsealable.Without(accepted.Unsealable...), Backfill: found.Backfill, Reason: found.Reason, Filters: found.Filters,
	}
	stillAccepted = checkpoint.Incomplete{
		Unreached: found.Unreached.Within(accepted.Unreached...), Refused: accepted.Refused, Unsealable: found.Unsealable.Within(accepted.Unsealable...),
		Filters: accepted.Filters,
	}
	// Under wider filters, the API may show the events that were given up.
	if slices.ContainsFunc(found.Filters, func(f coverage.Filter) bool { return !isIncluded(f, accepted.Filters) }) {
		accepted.Lacking = nil
	}
	for date, events := range found.Lacking {
		if events > accepted.Lacking[date] {
			rest.Lacking = withEntry(rest.Lacking, date, events)
		}
		if accepted.Lacking[date] > 0 {
			stillAccepted.Lacking = withEntry(stillAccepted.Lacking, date, min(events, accepted.Lacking[date]))
		}
	}
	return rest, stillAccepted
}

func isIncluded(filter coverage.Filter, others []coverage.Filter) bool {
	return slices.ContainsFunc(others, func(other coverage.Filter) bool { return other.Includes(filter) })
}

// findLosses adds what the archive lacks and cannot get back.
func (m *Manager) findLosses(known checkpoint.Archive, p *pending) {
	if len(known.BeyondRepair) > 0 && known.Faults == len(known.BeyondRepair) {
		p.add("no repair could bring back all the events of "+strings.Join(known.BeyondRepair, ", "), "those files are no longer a condition, though `verify` goes on reporting them")
		p.steps = append(p.steps, func() error {
			return m.update(func(a *checkpoint.Archive) {
				if a.Revision == known.Revision {
					a.AcceptedFiles, a.BeyondRepair, a.Faults, a.Fault = append(a.AcceptedFiles, a.BeyondRepair...), nil, 0, ""
					a.Revision++
				}
			})
		})
	}
	// Nothing is given up before the API has been asked for it.
	if known.Asked.IsZero() || known.AwaitsRefill() {
		return
	}
	for _, tenant := range m.tenants {
		id := tenant.Tenant.API.TenantID
		found, isIncomplete := known.Found[id]
		if !isIncomplete {
			continue
		}
		for _, f := range m.findings(tenant.Tenant.Name, found, known.Asked) {
			p.add("tenant "+tenant.Tenant.Name+": "+f.Message, "that is no longer a condition, and those days stay unsealed")
		}
		p.steps = append(p.steps, func() error {
			return m.update(func(a *checkpoint.Archive) {
				accepted := a.Accepted[id]
				accepted.Unreached, accepted.Refused = accepted.Unreached.With(found.Unreached...), accepted.Refused.With(found.Refused...)
				accepted.Unsealable, accepted.Filters = accepted.Unsealable.With(found.Unsealable...), found.Filters
				for date, events := range found.Lacking {
					accepted.Lacking = withEntry(accepted.Lacking, date, events)
				}
				a.Accepted = withEntry(a.Accepted, id, accepted)
				delete(a.Found, id)
			})
		})
	}
}
