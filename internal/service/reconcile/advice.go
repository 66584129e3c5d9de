package reconcile

import (
	"fmt"
	"slices"

	"auditshipper/internal/cli/display"
	"auditshipper/internal/coverage"
)

// Advice collects the commands that bring back what comparisons found missing.
type Advice struct{ repairs, backfills []string }

// Add takes the days on which one tenant differs, in the order of the calendar.
func (a *Advice) Add(tenant string, days []Day) {
	var flags []string // Each set of flags, in the order of its first use.
	ranges := map[string][]coverage.Range{}
	for _, day := range days {
		a.addRepairs(day)
		for _, flag := range backfillFlags(day) {
			if ranges[flag] == nil {
				flags = append(flags, flag)
			}
			ranges[flag] = extend(ranges[flag], day.Range)
		}
	}
	for _, flag := range flags {
		for _, r := range ranges[flag] {
			a.backfills = append(a.backfills, fmt.Sprintf("auditshipper backfill --tenant %s --from %s --to %s%s", tenant, display.Time(r.From), display.Time(r.To), flag))
		}
	}
}

// Commands returns a repair for each damaged archive, and then a backfill for each
// run of days that needs the same one.
func (a *Advice) Commands() []string { return slices.Compact(slices.Concat(a.repairs, a.backfills)) }

func (a *Advice) addRepairs(day Day) {
	for _, holding := range day.Archives {
		command := "auditshipper repair --sink " + holding.Sink
		if holding.Damaged != nil && !slices.Contains(a.repairs, command) {
			a.repairs = append(a.repairs, command)
		}
	}
}

// backfillFlags has an entry for each backfill that the day needs. A plain one is "",
// and is left out beside a resend, which does its work too.
func backfillFlags(day Day) (flags []string) {
	for _, holding := range day.Archives {
		if holding.Lacks > 0 && holding.Damaged == nil {
			flags = append(flags, " --resend "+holding.Sink)
		}
	}
	if flags == nil && day.NeverCollected > 0 {
		return []string{""}
	}
	return flags
}

// extend appends a range, or lengthens the last one if the two meet.
func extend(ranges []coverage.Range, next coverage.Range) []coverage.Range {
	if last := len(ranges) - 1; last >= 0 && ranges[last].To.Equal(next.From) {
		ranges[last].To = next.To
		return ranges
	}
	return append(ranges, next)
}
