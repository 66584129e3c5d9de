package config

import (
	"cmp"
	"fmt"
	"slices"
	"strings"
	"time"
	"unicode"

	"auditshipper/internal/aos"
	"auditshipper/internal/audit"
	"auditshipper/internal/config/secret"
	"auditshipper/internal/config/setting"
	"auditshipper/internal/config/timespec"
	"auditshipper/internal/platform/spelling"
	"auditshipper/internal/platform/transport"
	"auditshipper/internal/poller"
)

func (c *Config) readTenants(root *setting.Block) []*setting.Block {
	blocks := root.Blocks("tenants")
	if len(blocks) == 0 {
		root.Fail("tenants", "no tenants; add one with name, region, client_id and client_secret")
	}
	c.tenantLabels = map[string]audit.Labels{}
	taken, ids, apps := names{}, map[string]string{}, map[string]string{}
	for _, block := range blocks {
		tenant := readTenant(block, taken.read(block))
		if other, repeated := ids[tenant.API.TenantID]; repeated && other != tenant.Name {
			block.Fail("id", "%q is the id of the tenant %s too; give each its own", tenant.API.TenantID, other)
		}
		app := strings.ToLower(tenant.API.Endpoints.API + " " + tenant.API.ClientID)
		if other, repeated := apps[app]; repeated {
			block.Warn("client_id", "is that of the tenant %s too, so both collect the same records, under different event ids; an app belongs to one tenant", other)
		}
		ids[tenant.API.TenantID], apps[app] = tenant.Name, tenant.Name
		c.Tenants = append(c.Tenants, tenant)
		if labels := readLabels(block); len(labels) > 0 {
			c.tenantLabels[tenant.Name] = labels
		}
	}
	return blocks
}

func readTenant(block *setting.Block, name string) poller.Tenant {
	sweep := block.Block("sweep")
	tenant := poller.Tenant{
		Name:  name,
		HasID: strings.TrimSpace(block.String("id", "")) != "",
		API: aos.Config{
			TenantID:       cmp.Or(strings.TrimSpace(block.String("id", "")), name),
			IgnoredMembers: readIgnoredMembers(block),
			Endpoints:      readEndpoints(block),
			ClientID:       block.Required("client_id", "the app's client ID, from Administration > App registrations"),
			Route:          transport.ReadRoute(block),
			Timeout:        setting.Parsed(block, "timeout", "60s", timespec.ParsePositiveDuration),
			Concurrency:    block.Int("concurrency", 4, 1, 256),
		},
		Start:         setting.Parsed(block, "start", "30d", timespec.ParseMoment),
		Lookback:      setting.Parsed(block, "lookback", "1h", timespec.ParseSpan),
		SweepSchedule: setting.Parsed(sweep, "schedule", "@daily", timespec.ParseSchedule),
		SweepRange:    setting.Parsed(sweep, "range", "7d", timespec.ParseSpan),
		SweepRecount:  setting.Parsed(sweep, "recount", "3y", parseRecount),
		Products:      readFilter(block, "products", audit.Products()),
		GeoLocations:  readFilter(block, "geo_locations", aos.GeoLocations()),
	}
	if id := tenant.API.TenantID; len(id) > 200 || strings.ContainsFunc(id, unicode.IsControl) {
		block.Fail("id", "is not valid; write one line of at most 200 bytes")
	}
	if now := time.Now(); tenant.Start.At(now).After(now) {
		block.Warn("start", "lies in the future, so nothing is collected until then")
	} else if warning := timespec.Warning(block.String("start", "")); warning != "" {
		block.Warn("start", "%s", warning)
	}
	if recount := tenant.SweepRecount.Length(); recount > 0 && recount <= tenant.SweepRange.Length() {
		sweep.Warn("recount", "reaches no further back than sweep.range, so no settled day is counted again; write a longer time, such as 6mo (m is minutes), or off")
	}
	tenant.API.Renewal = setting.NewRenewable(block, readCredential)
	tenant.API.ClientSecret, tenant.API.Certificate = tenant.API.Credential().Secret, tenant.API.Credential().Certificate
	return tenant
}

func parseRecount(text string) (timespec.Span, error) {
	if strings.EqualFold(text, "off") {
		return timespec.Span{}, nil
	}
	span, err := timespec.ParseSpan(text)
	if err != nil {
		err = fmt.Errorf("%w; or write off", err)
	}
	return span, err
}

// readIgnoredMembers returns the names sorted.
func readIgnoredMembers(block *setting.Block) []string {
	const key = "ignore_members"
	names := block.Strings(key)
	for _, name := range names {
		member, documented := audit.MemberNamed([]byte(name))
		like := documentedMemberLike(name)
		switch {
		case name == "" || strings.ContainsAny(name, `,"\`):
			block.Fail(key, "%q is not one member's name; write a list, such as [downloadUrl, additionalDetails]", name)
		case documented && member == audit.ActionTime:
			block.Fail(key, "records are counted by their actionTime, so it cannot be ignored; remove it from the list")
		case documented && member != audit.AdditionalDetails:
			block.Warn(key, "%s says what happened, so of two records of one second that differ only in it, one may be shipped in place of the other", name)
		case !documented && like != "":
			block.Warn(key, "%q matches only a top-level member with exactly that name; did you mean %s?", name, like)
		}
	}
	slices.Sort(names)
	return slices.Compact(names)
}

// documentedMemberLike returns the member that a name spells in another case, or leads into with a dot.
func documentedMemberLike(name string) string {
	top, _, _ := strings.Cut(name, ".")
	if member, documented := audit.MemberNamedInAnyCase(top); documented {
		return member.String()
	}
	return ""
}

func readEndpoints(block *setting.Block) aos.Endpoints {
	endpoints := aos.RegionEndpoints(block.Choice("region", "", aos.Regions()...))
	api, token := transport.ReadGuardedURL(block, "api_url"), transport.ReadGuardedURL(block, "token_url")
	custom := block.Has("api_url") || block.Has("token_url")
	switch {
	case block.Has("region") && custom:
		block.Fail("region", "api_url or token_url is set too; keep either region or both URLs")
	case block.Has("region"):
	case !custom:
		block.Fail("region", "missing; set it to one of %s", strings.Join(aos.Regions(), ", "))
	case api == nil:
		block.Fail("api_url", "missing; token_url needs it")
	case token == nil:
		block.Fail("token_url", "missing; api_url needs it")
	case strings.HasSuffix(strings.ToLower(strings.TrimRight(api.Path, "/")), "/aos/audit") || api.RawQuery != "" || api.Fragment != "":
		block.Fail("api_url", "too long; end it before /aos/audit")
	default:
		endpoints = aos.Endpoints{API: strings.TrimRight(api.String(), "/"), Token: token.String()}
	}
	return endpoints
}

func readCredential(block *setting.Block) (credential aos.Credential) {
	credential.Secret = block.Secret("client_secret")
	var content []byte
	var password secret.Text
	// Even status needs the certificate, to warn before it expires.
	block.NeedCommands(func() { content, password = block.SecretBytes("certificate"), block.Secret("certificate_password") })
	given := block.SecretKey("certificate")
	hasSecret, hasCertificate := block.HasSecret("client_secret"), given != "certificate"
	switch {
	case hasSecret && hasCertificate:
		block.Fail(given, "client_secret is set too; keep one of the two")
	case !hasSecret && !hasCertificate:
		block.Fail("client_secret", "missing; set client_secret, client_secret_file or certificate_file")
	case block.Failed("certificate_password"):
	case hasCertificate:
		var err error
		credential.Certificate, err = aos.ParseCertificate(content, password)
		if err != nil {
			block.Fail(given, "%v", err)
		}
	}
	return credential
}

// readFilter returns the values sorted and in the vendor's spelling, or nil for all.
func readFilter(block *setting.Block, key string, documented []string) []string {
	var values []string
	for _, value := range block.Strings(key) {
		known := slices.IndexFunc(documented, func(code string) bool { return strings.EqualFold(code, value) })
		code, isDisplayName := audit.ProductCode(value)
		switch {
		case known >= 0:
			value = documented[known]
		case isDisplayName && key == "products":
			block.Fail(key, "%q is a display name; write its code, %s", value, code)
		case value == "" || strings.Contains(value, ","):
			block.Fail(key, "%q is not one value; write a list, such as [%s, %s]", value, documented[0], documented[1])
		default:
			block.Warn(key, "%q is not a documented value and may match nothing; %s", value, spelling.Hint(value, documented))
		}
		values = append(values, value)
	}
	slices.Sort(values)
	return slices.Compact(values)
}
