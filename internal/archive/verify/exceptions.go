package verify

import (
	"fmt"
	"maps"
	"slices"
	"strings"
	"time"

	"auditshipper/internal/archive"
	"auditshipper/internal/archive/scan"
)

// Exception is something that a seal or the chain admits, and that limits what a sound archive proves.
type Exception struct {
	Kind ExceptionKind `json:"kind"`
	// Tenant is empty for one that concerns the whole archive.
	Tenant  string `json:"tenant"`
	Message string `json:"message"`
}

// ExceptionKind is a released name.
type ExceptionKind string

// The kinds of exception.
const (
	Filters    ExceptionKind = "filters"
	GivenUp    ExceptionKind = "given_up"
	Withdrawn  ExceptionKind = "withdrawn"
	AgedOut    ExceptionKind = "aged_out"
	NotInFiles ExceptionKind = "not_in_files"
	Changed    ExceptionKind = "changed"
	Repair     ExceptionKind = "repair"
	KeyChange  ExceptionKind = "key_change"
	IDChange   ExceptionKind = "id_change"
	LateStamp  ExceptionKind = "late_stamp"
)

// KindsOf returns each kind once, in the order of the list.
func KindsOf(exceptions []Exception) (kinds []string) {
	for _, e := range exceptions {
		kinds = appendNew(kinds, string(e.Kind))
	}
	return kinds
}

// WithExceptions ends a verdict with the kinds of its exceptions, if it has any.
func WithExceptions(verdict string, exceptions []Exception) string {
	if len(exceptions) == 0 {
		return verdict
	}
	return verdict + ". Exceptions: " + strings.Join(KindsOf(exceptions), ", ")
}

// sealCounts are the members of a seal that are zero on a day with nothing to admit.
var sealCounts = []struct {
	kind  ExceptionKind
	count func(*archive.Seal) int
	// text takes the days, and then the sum of their counts.
	text string
}{
	{GivenUp, func(s *archive.Seal) int { return len(s.GivenUp) }, "a part of %s could not be read, and was given up (gaps: %d)"},
	{Withdrawn, func(s *archive.Seal) int { return s.Withdrawn }, "the API had withdrawn records of %s that were collected, although it still showed older ones (records: %d)"},
	{AgedOut, func(s *archive.Seal) int { return s.AgedOut }, "records of %s had aged out of the API before they were compared (records: %d)"},
	{NotInFiles, func(s *archive.Seal) int { return s.Elsewhere }, "the sealed files of %s lack records with no time, or a wrong one; only the archive has those, in files that no seal covers (records: up to %d)"},
	{Changed, func(s *archive.Seal) int { return s.Changed }, "the files of %s hold some records only in an earlier form than the API showed (records: %d)"},
}

// Exceptions returns those of the selected tenants and days, by tenant, and last those of the whole archive.
func Exceptions(found *scan.Result, s archive.Selection) []Exception {
	days, repairs := map[string]scan.Days{}, map[string][]archive.Repair{}
	for i, day := range found.Days.All() {
		if day.Seal != nil && s.HasFile(day.Seals.File) {
			days[day.Tenant] = append(days[day.Tenant], found.Days[i])
		}
	}
	for _, repair := range found.Repairs {
		// A file that belongs to no day has no tenant either.
		file, named := archive.ParseName(repair.File)
		if named && s.HasFile(file) {
			repairs[file.Tenant] = append(repairs[file.Tenant], repair)
		} else if !s.Bounded() {
			repairs[""] = append(repairs[""], repair)
		}
	}
	list := exceptionList{}
	for _, tenant := range slices.Sorted(maps.Keys(days)) {
		var own []scan.Day
		for _, day := range days[tenant].All() {
			own = append(own, day)
		}
		list.addFilters(tenant, own)
		list.addCounts(tenant, own)
		list.addIDChanges(tenant, own)
	}
	for _, tenant := range slices.Sorted(maps.Keys(repairs)) {
		last := repairs[tenant][len(repairs[tenant])-1]
		list.add(Repair, tenant, "files were repaired, the last on %s (repairs: %d)", last.Time.UTC().Format(time.DateOnly), len(repairs[tenant]))
	}
	list.addKeyChanges(found)
	return list
}

type exceptionList []Exception

func (l *exceptionList) add(kind ExceptionKind, tenant, format string, args ...any) {
	*l = append(*l, Exception{kind, tenant, fmt.Sprintf(format, args...)})
}

func listDays(days []time.Time) string { return strings.Join(archive.DayRanges(days), ", ") }

func (l *exceptionList) addFilters(tenant string, days []scan.Day) {
	byFilters := map[string][]time.Time{}
	for _, day := range days {
		if filters := describeFilters(day.Seal); filters != "" {
			byFilters[filters] = append(byFilters[filters], day.Day)
		}
	}
	for _, filters := range slices.Sorted(maps.Keys(byFilters)) {
		l.add(Filters, tenant, "the seals of %s cover only records with %s", listDays(byFilters[filters]), filters)
	}
}

func (l *exceptionList) addCounts(tenant string, days []scan.Day) {
	for _, member := range sealCounts {
		var dates []time.Time
		sum := 0
		for _, day := range days {
			if count := member.count(day.Seal); count > 0 {
				dates, sum = append(dates, day.Day), sum+count
			}
		}
		if len(dates) > 0 {
			l.add(member.kind, tenant, member.text, listDays(dates), sum)
		}
	}
}

// addIDChanges finds a folder that an earlier release let two tenants write to.
func (l *exceptionList) addIDChanges(tenant string, days []scan.Day) {
	var dates []time.Time
	for i, day := range days {
		if len(day.Seals.Owners) > 1 || i > 0 && day.Seal.Owner() != days[i-1].Seal.Owner() {
			dates = append(dates, day.Day)
		}
	}
	if len(dates) > 0 {
		l.add(IDChange, tenant, "the tenant id in its seals changes on %s, so two customers may have had this name", listDays(dates))
	}
}

func (l *exceptionList) addKeyChanges(found *scan.Result) {
	for i := 1; i < len(found.Keys); i++ {
		before, after := found.Keys[i-1], found.Keys[i]
		if after.Endorsed {
			continue
		}
		when := "on " + after.From.UTC().Format(time.DateOnly)
		if found.Export != nil {
			when = "with the seal of " + after.From.Format(time.DateOnly)
		}
		l.add(KeyChange, "", "signing changed from %s to %s %s, and nothing shows that the earlier signer agreed", archive.DescribeKey(before.Key), archive.DescribeKey(after.Key), when)
	}
}
