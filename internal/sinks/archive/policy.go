package archive

import (
	"fmt"
	"maps"
	"slices"
	"time"

	"auditshipper/internal/config/setting"
	"auditshipper/internal/config/timespec"
)

// policy says how long an archive keeps its days.
type policy struct {
	retention retention
	// tenantRetention is by the tenant's name in lower case.
	tenantRetention map[string]retention
	// legalHold names the tenants whose holds apply to this archive.
	legalHold []string
}

// retention is zero for ever.
type retention struct {
	span timespec.Span
	text string
}

func readPolicy(block *setting.Block, isPerTenant bool) policy {
	p := policy{legalHold: block.Strings("legal_hold"), tenantRetention: map[string]retention{}}
	if block.Has("retention") {
		p.retention = setting.Parsed(block, "retention", "1d", parseRetention)
	}
	tenants := block.Block("tenant_retention")
	for _, name := range tenants.Keys() {
		if _, repeated := p.tenantRetention[folderOf(name)]; repeated {
			tenants.Fail(name, "is named twice; keep one")
		} else if !tenants.Has(name) {
			tenants.Fail(name, "empty; write how long to keep this tenant's days, such as 10y")
		}
		p.tenantRetention[folderOf(name)] = setting.Parsed(tenants, name, "1d", parseRetention)
	}
	if len(p.tenantRetention) > 0 && !isPerTenant {
		block.Fail("tenant_retention", "all tenants share this archive, and a day expires for all of them at once; put %s in a new path, or remove this key", placeholder)
	}
	return p
}

// parseRetention refuses less than a day, since 6m for six months would empty the archive.
func parseRetention(text string) (retention, error) {
	span, err := timespec.ParseSpan(text)
	if err == nil && span.Length() < day {
		err = fmt.Errorf("%q is less than a day (m is minutes); write days, months or years, such as 180d, 6mo or 7y, or remove the key to keep everything", text)
	}
	return retention{span, text}, err
}

// TenantsWithRetention implements sinks.Archive.
func (p policy) TenantsWithRetention() []string { return slices.Sorted(maps.Keys(p.tenantRetention)) }

// IsOnHold reports whether a legal hold keeps its days from expiring.
func (p policy) IsOnHold() bool { return len(p.legalHold) > 0 }

// Retention is the setting as it was written, or empty for ever. A legal hold counts as
// keeping for ever, so lifting it is guarded like any other shortening.
func (p policy) Retention() string {
	if p.IsOnHold() {
		return ""
	}
	return p.retention.text
}

// KeptFrom returns the first day within the retention, or zero for all.
func (p policy) KeptFrom(now time.Time) time.Time {
	if p.Retention() == "" {
		return time.Time{}
	}
	return p.retention.span.Before(now).Truncate(day)
}
