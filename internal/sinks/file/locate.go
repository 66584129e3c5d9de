package file

import (
	"path/filepath"
	"strings"

	"auditshipper/internal/sinks"
)

var (
	globEscaper   = strings.NewReplacer(`\`, `\\`, `*`, `\*`, `?`, `\?`, `[`, `\[`)
	dateWildcards = strings.NewReplacer("%%", "%", "%Y", "????", "%m", "??", "%d", "??")
)

// locate returns the tenant's topmost folder, or else its files.
func (p pattern) locate(tenant string) sinks.Location {
	text := p.text
	if before, rest, found := strings.Cut(text, tenantField); found {
		rest, _, _ = strings.Cut(rest, "/")
		text = before + tenant + strings.ReplaceAll(rest, tenantField, tenant)
	}
	location := sinks.Location{Path: filepath.Join(p.dir, dateWildcards.Replace(text)), Own: p.byTenant, Checked: p.byTenant}
	if location.Checked {
		// With every special character escaped, the pattern cannot be malformed.
		matches, _ := filepath.Glob(filepath.Join(globEscaper.Replace(p.dir), dateWildcards.Replace(globEscaper.Replace(text))))
		location.Found = len(matches) > 0
	}
	return location
}
