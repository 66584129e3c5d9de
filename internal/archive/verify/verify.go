// Package verify gives the verdict on an archive or an export.
//
// To trust that verdict, an auditor has to read only this package, scan and
// archive. None of the three can write, log or use the network, and the rules in
// .golangci.yml keep it so.
package verify

import (
	"context"
	"fmt"
	"slices"
	"strings"

	"auditshipper/internal/archive"
	"auditshipper/internal/archive/scan"
)

// Run checks every byte of an archive or an export. What is wrong with it is
// in the report. An error means that Run could not tell.
//
// onProgress, which may be nil, is told what fraction of the work is done, and how many events that covers.
func Run(ctx context.Context, folder scan.Folder, policy Policy, onProgress func(fraction float64, events int)) (Report, error) {
	if onProgress == nil {
		onProgress = func(float64, int) {}
	}
	const scanShare = 0.5
	found, err := folder.Scan(ctx, scan.Options{
		Trust:      policy.Trust,
		OnProgress: func(fraction float64) { onProgress(scanShare*fraction, 0) },
	})
	if err != nil {
		return Report{}, err
	}
	report, days, checked, events := newReport(found), coverage{}, 0, 0
	asked := selectionOf(found, policy)
	err = found.CheckDays(ctx, func(day scan.Day, faults []archive.Fault) {
		report.Faults = append(report.Faults, withLosses(faults, day)...)
		if asked.HasTenant(day.Tenant) {
			days.takeDay(day, faults)
			report.count(day)
		}
		for _, file := range day.Data {
			events += int(file.Events)
		}
		checked++
		onProgress(scanShare+(1-scanShare)*float64(checked)/float64(len(found.Days)), events)
	})
	if err != nil {
		return Report{}, err
	}
	if ctx.Err() != nil {
		return Report{}, context.Cause(ctx)
	}
	report.sortFaults()
	if len(asked.Tenants) > 0 {
		report.hideOtherTenants(found, asked)
	}
	report.Exceptions = Exceptions(found, asked)
	if policy.CheckToken != nil {
		if err := days.checkStamps(ctx, &report, found, asked, policy.CheckToken); err != nil {
			return Report{}, err
		}
	}
	report.Tenants = days.reports()
	if policy.Strict && len(found.Unfinished) > 0 {
		report.addFault(archive.ManifestName, archive.Unfinished, "its last change is not committed, so it was copied during a write, or its end was cut off")
	}
	if policy.Sealed != nil {
		days.requireSealed(&report, found, *policy.Sealed)
	}
	report.OK = len(report.Faults) == 0 && (!policy.Complete || len(report.Exceptions) == 0)
	return report, nil
}

// selectionOf returns the days that the policy asks about, under every name that their tenants have had.
func selectionOf(found *scan.Result, policy Policy) (s archive.Selection) {
	if policy.Sealed == nil {
		return s
	}
	s.From, s.To = policy.Sealed.From, policy.Sealed.To
	for _, name := range policy.Sealed.Tenants {
		s.Tenants = append(s.Tenants, found.NamesOf(strings.ToLower(name))...)
	}
	return s
}

func withLosses(faults []archive.Fault, day scan.Day) []archive.Fault {
	for _, file := range day.Data {
		if i := slices.IndexFunc(faults, func(f archive.Fault) bool { return f.File == file.Name() }); i >= 0 && file.Lost > 0 {
			faults[i].Detail += fmt.Sprintf("; events lost, which no repair could bring back: %d", file.Lost)
		}
	}
	return faults
}

func (r *Report) count(day scan.Day) {
	for _, file := range day.Data {
		if file.Size > 0 {
			r.Files++
			r.Events += file.Events
			r.Bytes += file.Size
		}
	}
}

// sortFaults leaves the manifest's first, and sorts the others by file.
func (r *Report) sortFaults() {
	first := slices.IndexFunc(r.Faults, func(f archive.Fault) bool { return f.File != archive.ManifestName })
	if first >= 0 {
		slices.SortStableFunc(r.Faults[first:], func(a, b archive.Fault) int { return strings.Compare(a.File, b.File) })
	}
}

// hideOtherTenants takes out every path that might hold another tenant's name. Faults there still fail the archive.
func (r *Report) hideOtherTenants(found *scan.Result, asked archive.Selection) {
	isHidden := func(name string) bool {
		if found.Export != nil && asked.HasTenant(found.Export.Tenant) {
			return false
		}
		folder, _, _ := strings.Cut(name, "/")
		file, named := archive.ParseName(name)
		isShared := name == archive.ManifestName || name == archive.ExportName || named && file.Tenant == ""
		return !isShared && !asked.HasTenant(folder)
	}
	r.Unfinished, r.Ignored = slices.DeleteFunc(r.Unfinished, isHidden), slices.DeleteFunc(r.Ignored, isHidden)
	r.Repairs = slices.DeleteFunc(r.Repairs, func(repair archive.Repair) bool { return isHidden(repair.File) })
	var hidden []archive.FaultKind
	r.Faults = slices.DeleteFunc(r.Faults, func(fault archive.Fault) bool {
		if isHidden(fault.File) {
			hidden = append(hidden, fault.Kind)
		}
		return isHidden(fault.File)
	})
	slices.Sort(hidden)
	for _, kind := range slices.Compact(hidden) {
		r.addFault(".", kind, "this concerns files outside the tenants that were asked for; verify without --tenant to see which")
	}
}
