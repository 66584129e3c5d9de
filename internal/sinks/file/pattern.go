package file

import (
	"fmt"
	"path/filepath"
	"regexp"
	"strings"

	"auditshipper/internal/audit"
)

const tenantField = "{tenant}"

var (
	field       = regexp.MustCompile(`(?s)%.?|\{[A-Za-z_]+\}`)
	dateLayouts = map[string]string{"%Y": "2006", "%m": "01", "%d": "02"}
)

// pattern gives the path of an event's file.
type pattern struct {
	// dir is plain text, and is empty where text is absolute.
	dir, text        string
	byTenant, byDate bool
}

// route is all that an event's path can depend on.
type route struct {
	tenant           string
	year, month, day int
}

func parsePattern(dir, text string) (pattern, error) {
	p := pattern{text: text}
	if !filepath.IsAbs(text) {
		p.dir = dir
	}
	for _, name := range field.FindAllString(text, -1) {
		switch {
		case name == tenantField:
			p.byTenant = true
		case dateLayouts[name] != "":
			p.byDate = true
		case name != "%%":
			return pattern{}, fmt.Errorf("%q has no meaning in a path; use {tenant}, %%Y, %%m or %%d, and %%%% for a percent sign", name)
		}
	}
	return p, nil
}

func (p pattern) varies() bool { return p.byTenant || p.byDate }

// route is cheap, so that expand need not run for each event.
func (p pattern) route(event audit.Event) route {
	var r route
	if p.byTenant {
		r.tenant = event.Tenant
	}
	if p.byDate {
		year, month, day := event.Time.UTC().Date()
		r.year, r.month, r.day = year, int(month), day
	}
	return r
}

func (p pattern) expand(event audit.Event) string {
	return filepath.Join(p.dir, field.ReplaceAllStringFunc(p.text, func(name string) string {
		switch name {
		case tenantField:
			return event.Tenant
		case "%%":
			return "%"
		}
		return event.Time.UTC().Format(dateLayouts[name])
	}))
}

// A rotation adds a count or a date to a name, and compression an extension.
var rotationSuffix = regexp.MustCompile(`^(\.\d+|[-_.]\d{4}[\dT_-]*)(\.gz)?$`)

// isRotation reports whether name is what rotating the file called base gives.
func (p pattern) isRotation(name, base string) bool {
	suffix, found := strings.CutPrefix(name, base)
	if !found || !rotationSuffix.MatchString(suffix) {
		return false
	}
	// Where a tenant's name can run on into the suffix, this may be another tenant's file.
	runsOn := strings.Contains(p.text[strings.LastIndexAny(p.text, "./")+1:], tenantField)
	return suffix[0] == '.' || !runsOn
}
