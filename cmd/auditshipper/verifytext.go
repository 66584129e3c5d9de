package main

import (
	"fmt"
	"io"
	"strings"
	"time"

	"github.com/dustin/go-humanize"

	"auditshipper/internal/archive"
	"auditshipper/internal/cli/display"
)

func printFaults(out io.Writer, faults []archive.Fault) {
	for _, fault := range faults {
		display.Linef(out, "%s: %s: %s", fault.Kind, fault.File, fault.Detail)
	}
}

func printRepairs(out io.Writer, repairs []archive.Repair) {
	sources := map[string]string{archive.FromAPI: "collected again from the API", archive.FromMirror: "put back from the mirror"}
	for _, r := range repairs {
		when, done := "", sources[r.Source]
		if !r.Time.IsZero() {
			when = ", on " + display.Time(r.Time)
		}
		switch {
		case r.Lost > 0:
			display.Linef(out, "lost: %s: it was %s, and a repair could not bring back %d of its day's events%s", r.File, r.Fault, r.Lost, when)
			continue
		case done != "":
		case r.Fault == archive.Planted:
			done = "set aside"
		case r.Retired:
			done = "taken out, to be written anew"
		default:
			done = "cut back to what the manifest lists"
		}
		display.Linef(out, "repaired: %s: it was %s, and was %s%s", r.File, r.Fault, done, when)
	}
}

func printVerification(out io.Writer, report archive.Report, demands archive.Demands) error {
	for _, tenant := range report.Tenants {
		printCoverage(out, tenant)
	}
	for _, name := range report.Ignored {
		display.Linef(out, "ignored: %s: a filer or a desktop made it, and nothing is read from it", name)
	}
	printRepairs(out, report.Repairs)
	printFaults(out, report.Faults)
	for _, name := range report.Unfinished {
		display.Linef(out, "unfinished: %s: a write is in progress, or a crash cut it short; the next run settles it", name)
	}
	fmt.Fprintf(out, "events %d, files %d, %s", report.Events, report.Files, humanize.IBytes(uint64(report.Bytes)))
	if report.Export {
		display.Linef(out, ", exported from the archive %s", report.ID)
	} else {
		fmt.Fprintf(out, ", manifest entries %d\nhead %s\n", report.Entries, report.Head)
	}
	if report.KeptFrom != "" {
		fmt.Fprintf(out, "retention has removed the days before %s\n", report.KeptFrom)
	}
	_, err := fmt.Fprintln(out, display.Line(verdictOf(report, demands)))
	return err
}

func printCoverage(out io.Writer, tenant archive.TenantReport) {
	var events int64
	days := map[archive.Condition][]time.Time{}
	byFilters := map[string][]time.Time{}
	var agedOut, givenUp []time.Time
	for _, d := range tenant.Days {
		events, days[d.Condition] = events+d.Events, append(days[d.Condition], d.Day)
		byFilters[d.Filters] = append(byFilters[d.Filters], d.Day)
		if d.AgedOut > 0 {
			agedOut = append(agedOut, d.Day)
		}
		if d.GivenUp > 0 {
			givenUp = append(givenUp, d.Day)
		}
	}
	first, last := tenant.Days[0].Day, tenant.Days[len(tenant.Days)-1].Day
	fmt.Fprintf(out, "tenant %s: %s to %s, events %d\n", tenant.Name, first.Format(time.DateOnly), last.Format(time.DateOnly), events)
	list := func(what string, days []time.Time) {
		if len(days) > 0 {
			display.Linef(out, "  %s (%d): %s", what, len(days), strings.Join(archive.Runs(days), ", "))
		}
	}
	for _, condition := range []archive.Condition{archive.Sealed, archive.Unsealed, archive.Faulty} {
		list(string(condition)+" days", days[condition])
	}
	list("days sealed with a gap that was given up", givenUp)
	list("days sealed after the API had dropped some of their records", agedOut)
	if len(tenant.APIs) > 0 {
		display.Linef(out, "  compared with %s; filters: %s", strings.Join(tenant.APIs, " and "), strings.Join(tenant.Filters, ", or "))
	}
	for i := 0; len(tenant.Filters) > 1 && i < len(tenant.Filters); i++ {
		list("days sealed with the filters "+tenant.Filters[i], byFilters[tenant.Filters[i]])
	}
}

func verdictOf(report archive.Report, demands archive.Demands) string {
	if !report.OK {
		return fmt.Sprintf("FAILED: faults %d", len(report.Faults))
	}
	bytes, list, signed, unsigned := "every byte", "the manifest", "It is signed", "is not signed throughout"
	if report.Export {
		list, signed, unsigned = "the seals", "They are signed", "are not all signed"
	}
	if len(report.Unfinished) > 0 {
		bytes = "all that is committed"
	}
	verdict := fmt.Sprintf("OK: %s matches %s", bytes, list)
	switch {
	case len(demands.Keys) > 0:
		verdict += ", which the given key has signed"
	case report.Signed:
		verdict += ". " + signed + "; add --public-key to check by whom"
	default:
		verdict += ", which " + unsigned
	}
	if demands.Head != "" {
		verdict += ". The chain holds the given head"
	}
	if s := demands.Sealed; s != nil {
		whose := "every tenant"
		if len(s.Tenants) > 0 {
			whose = strings.Join(s.Tenants, ", ")
		}
		verdict += fmt.Sprintf(". Every day from %s to %s is sealed for %s", s.From.Format(time.DateOnly), s.To.AddDate(0, 0, -1).Format(time.DateOnly), whose)
	}
	if len(report.Unfinished) > 0 {
		verdict += fmt.Sprintf(". Unfinished and not vouched for: files %d, events %d; --strict fails on that", len(report.Unfinished), report.UnfinishedEvents)
	}
	return verdict
}
