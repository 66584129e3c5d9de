// Package report presents what verify found: as text for a terminal, or as an HTML page.
package report

import (
	"crypto/x509"
	_ "embed"
	"encoding/base64"
	"html/template"
	"io"
	"slices"
	"strings"
	"time"

	"github.com/dustin/go-humanize"

	"auditshipper/internal/archive"
	"auditshipper/internal/archive/verify"
	"auditshipper/internal/cli/display"
)

// Page is a check and its circumstances.
type Page struct {
	verify.Report
	Policy verify.Policy
	// Source is the folder or the URL that was checked.
	Source  string
	Checked time.Time
	Program string
	// Roots are the certificates that the time stamps were checked against.
	Roots []*x509.Certificate
	// MirrorNotes say what the bucket holds and locks, if the source is one.
	MirrorNotes []string
}

var (
	//go:embed page.html
	pageText string
	//go:embed page.css
	styleText string

	pageTemplate = template.Must(template.New("page").Funcs(template.FuncMap{
		"text":        display.Line,
		"count":       count[int],
		"count64":     count[int64],
		"number":      humanize.Comma,
		"days":        func(n int) string { return humanize.Comma(int64(n)) },
		"size":        func(bytes int64) string { return humanize.IBytes(uint64(bytes)) },
		"date":        date,
		"time":        display.Time,
		"fingerprint": archive.Fingerprint,
		"sha256":      archive.HexSum,
		"style":       func() template.CSS { return template.CSS(styleText) },
	}).Parse(pageText))
)

func date(t time.Time) string { return t.UTC().Format(time.DateOnly) }

// count words a number of things whose plural ends in s.
func count[N int | int64](n N, thing string) string {
	if n != 1 {
		thing += "s"
	}
	return humanize.Comma(int64(n)) + " " + thing
}

// view is what the template sees.
type view struct {
	Page
	Calendars []calendar
	Total     tally
	// GivenKeys are in base64, as the report's are.
	GivenKeys []string
	// Period words the days that had to be sealed, or is empty.
	Period string
	// KeyLines has the periods of the keys.
	KeyLines []keyLine
	// Stamped counts the days whose time stamps were checked.
	Stamped int
}

// HasExpired reports whether retention has removed any day.
func (v view) HasExpired() bool {
	return v.KeptFrom != "" || slices.ContainsFunc(v.Archives, func(a verify.ArchiveReport) bool { return a.KeptFrom != "" })
}

// WriteHTML writes one page for a reader who has never seen the program. The page
// has no script and fetches nothing.
func (p Page) WriteHTML(out io.Writer) error {
	v := view{Page: p, KeyLines: p.keyPeriods(), Stamped: p.stampedDays()}
	for _, tenant := range p.Tenants {
		c := p.calendarOf(tenant)
		v.Calendars = append(v.Calendars, c)
		v.Total.add(c.tally)
	}
	for _, key := range p.Policy.Keys {
		v.GivenKeys = append(v.GivenKeys, base64.StdEncoding.EncodeToString(key))
	}
	if asked := p.Policy.Sealed; asked != nil {
		whom := "every tenant"
		if len(asked.Tenants) > 0 {
			whom = strings.Join(asked.Tenants, ", ")
		}
		v.Period = date(asked.From) + " to " + date(asked.To.Add(-1)) + ", for " + whom
	}
	return pageTemplate.Execute(out, v)
}
