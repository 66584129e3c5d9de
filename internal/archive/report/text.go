package report

import (
	"fmt"
	"io"
	"strings"
	"time"

	"github.com/dustin/go-humanize"

	"auditshipper/internal/archive"
	"auditshipper/internal/archive/verify"
	"auditshipper/internal/cli/display"
)

// WriteText writes the report as verify prints it. The verdict is its last line.
func (p Page) WriteText(out io.Writer) error {
	WriteLines(out, p.MirrorNotes)
	for _, tenant := range p.Tenants {
		writeCoverage(out, tenant)
	}
	for _, period := range p.keyPeriods() {
		fmt.Fprintf(out, "%s: %s\n", period.Name, period.Text)
	}
	for _, name := range p.Ignored {
		display.Linef(out, "ignored: %s: it is a system file of a NAS or a desktop, and nothing is read from it", name)
	}
	WriteRepairs(out, p.Repairs)
	WriteExceptions(out, p.Exceptions)
	WriteFaults(out, p.Faults)
	for _, name := range p.Unfinished {
		display.Linef(out, "unfinished: %s: a write is in progress, or a crash cut it short; the next run finishes or undoes it", name)
	}
	fmt.Fprintf(out, "events %d, files %d, %s", p.Events, p.Files, humanize.IBytes(uint64(p.Bytes)))
	if p.Export {
		display.Linef(out, ", exported from the archive %s", p.ID)
	} else if p.Archives != nil {
		fmt.Fprintf(out, ", manifest entries %d\n", p.Entries)
	} else {
		fmt.Fprintf(out, ", manifest entries %d\nhead %s\n", p.Entries, p.Head)
	}
	for _, a := range p.Archives {
		if a.Head != "" {
			display.Linef(out, "head of %s: %s", a.Name, a.Head)
		}
		if a.KeptFrom != "" {
			display.Linef(out, "retention has removed the days of %s before %s", a.Name, a.KeptFrom)
		}
	}
	if p.KeptFrom != "" {
		fmt.Fprintf(out, "retention has removed the days before %s\n", p.KeptFrom)
	}
	_, err := fmt.Fprintln(out, display.Line(p.Verdict()))
	return err
}

// Verdict sums the report up in one line. It claims only what was checked.
func (p Page) Verdict() string {
	var verdict string
	switch {
	case len(p.Faults) > 0:
		verdict = fmt.Sprintf("FAILED: faults %d", len(p.Faults))
	case !p.OK:
		verdict = "FAILED: there is no fault, but --complete allows no exception"
	case p.Policy.Complete:
		verdict = p.claims() + ". There is no exception"
	default:
		verdict = p.claims()
	}
	return verify.WithExceptions(verdict, p.Exceptions)
}

// claims says what a passed check has shown.
func (p Page) claims() string {
	bytes, list, signed, unsigned := "every byte", "the manifest", "It is signed", "is not signed throughout"
	if len(p.Archives) > 1 {
		list, signed, unsigned = fmt.Sprintf("the manifests of %d archives", len(p.Archives)), "They are signed", "are not all signed throughout"
	}
	if p.Export {
		list, signed, unsigned = "the seals", "They are signed", "are not all signed"
	}
	if len(p.Unfinished) > 0 {
		bytes = "all that is committed"
	} else if p.Export && p.Stamps > 0 && p.Policy.CheckToken == nil {
		bytes = "every byte of the days"
	}
	verdict := fmt.Sprintf("OK: %s matches %s", bytes, list)
	switch {
	case len(p.Policy.Keys) > 0 && p.restsOnHandover():
		verdict += ", which the given key, or a key that a handover links with it, has signed"
	case len(p.Policy.Keys) > 0:
		verdict += ", which the given key has signed"
	case p.Signed:
		verdict += ". " + signed + "; add --public-key to check by whom"
	default:
		verdict += ", which " + unsigned
	}
	if p.Policy.Head != "" {
		verdict += ". The chain holds the given head"
	}
	if s := p.Policy.Sealed; s != nil {
		whose := "every tenant"
		if len(s.Tenants) > 0 {
			whose = strings.Join(s.Tenants, ", ")
		}
		verdict += fmt.Sprintf(". Every day from %s to %s is sealed for %s", s.From.Format(time.DateOnly), s.To.AddDate(0, 0, -1).Format(time.DateOnly), whose)
	} else if p.Export {
		verdict += ". Nothing signs the export's range, so days may have been left out; add --from and --to to check it"
	}
	if claim := p.stampClaim(); claim != "" {
		verdict += ". " + claim
	}
	if p.MayLackArchives() {
		verdict += ". This cannot tell whether a whole archive is missing; `auditshipper status` can"
	}
	if len(p.Unfinished) > 0 {
		verdict += fmt.Sprintf(". Unfinished, and so not verified: files %d, events %d; --strict fails on that", len(p.Unfinished), p.UnfinishedEvents)
	}
	return verdict
}

// MayLackArchives reports whether a parent folder was checked with no list of its tenants. Nothing in it lists its archives.
func (p Page) MayLackArchives() bool {
	return p.Archives != nil && (p.Policy.Sealed == nil || len(p.Policy.Sealed.Tenants) == 0)
}

// WriteLines writes notes that may hold the names of files or objects.
func WriteLines(out io.Writer, lines []string) {
	for _, line := range lines {
		display.Linef(out, "%s", line)
	}
}

// WriteFaults writes a line for each fault.
func WriteFaults(out io.Writer, faults []archive.Fault) {
	for _, fault := range faults {
		display.Linef(out, "%s: %s: %s", fault.Kind, fault.File, fault.Detail)
	}
}

// WriteExceptions writes a line for each exception.
func WriteExceptions(out io.Writer, exceptions []verify.Exception) {
	for _, e := range exceptions {
		if e.Tenant != "" {
			e.Message = e.Tenant + ": " + e.Message
		}
		display.Linef(out, "exception: %s: %s", e.Kind, e.Message)
	}
}

// WriteRepairs writes a line for each file that was repaired, or could not be.
func WriteRepairs(out io.Writer, repairs []archive.Repair) {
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

func writeCoverage(out io.Writer, tenant verify.TenantReport) {
	var events int64
	days := map[verify.Condition][]time.Time{}
	byFilters := map[string][]time.Time{}
	var agedOut, givenUp []time.Time
	for _, d := range tenant.Days {
		events, days[d.Condition] = events+d.Events, append(days[d.Condition], d.Day)
		byFilters[d.Filters] = append(byFilters[d.Filters], d.Day)
		if d.AgedOut+d.Withdrawn > 0 {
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
			display.Linef(out, "  %s (%d): %s", what, len(days), strings.Join(archive.DayRanges(days), ", "))
		}
	}
	for _, condition := range []verify.Condition{verify.Sealed, verify.Unsealed, verify.Faulty} {
		list(string(condition)+" days", days[condition])
	}
	list("days sealed with a gap that was given up", givenUp)
	list("days sealed after the API had dropped some of their records", agedOut)
	for _, month := range tenant.StampedMonths {
		fmt.Fprintf(out, "  stamped days in %s (%d): existed by %s\n", month.Month, month.Days, display.Time(month.ExistedBy))
	}
	if len(tenant.APIs) > 0 {
		display.Linef(out, "  compared with %s; filters: %s", strings.Join(tenant.APIs, " and "), strings.Join(tenant.Filters, ", or "))
	}
	for i := 0; len(tenant.Filters) > 1 && i < len(tenant.Filters); i++ {
		list("days sealed with the filters "+tenant.Filters[i], byFilters[tenant.Filters[i]])
	}
}
