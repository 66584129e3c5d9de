package aos

import (
	"maps"
	"slices"
	"strings"
)

// Endpoints are the two servers of a tenant. API lacks the /aos/audit path.
type Endpoints struct{ API, Token string }

var regions = func() map[string]Endpoints {
	all := map[string]Endpoints{
		"fedramp": {"https://graphusgovapi.online15.net", "https://identity.online15.net/connect/token"},
	}
	add := func(region, identityHost string) {
		all[region] = Endpoints{
			API:   "https://graph-" + region + ".avepointonlineservices.com",
			Token: "https://" + identityHost + ".avepointonlineservices.com/connect/token",
		}
	}
	for region := range strings.FieldsSeq("us ca uk ne we fr de ch au sg jp kr uae za qa gcp-us gcp-we gcp-au gcp-jp gcp-kr") {
		add(region, "identity")
	}
	add("gov", "identity-gov")
	add("aos2", "identity-aos2")
	return all
}()

// Regions lists the regions' names.
func Regions() []string { return slices.Sorted(maps.Keys(regions)) }

// RegionEndpoints returns the servers of one of Regions.
func RegionEndpoints(region string) Endpoints { return regions[region] }

// productNames gives each filter code the names that users and records call it by.
var productNames = map[string][]string{
	"Portal":               {"AvePoint Online Services"},
	"Office365Management":  {"Cloud Management"},
	"Office365Backup":      {"Cloud Backup for Microsoft 365"},
	"GsuiteBackup":         {"Cloud Backup for Google Workspace"},
	"CRMBackup":            {"Cloud Backup for Dynamics 365"},
	"GovernanceAutomation": {"Cloud Governance"},
	"PolicyEnforcer":       {"Policies for Microsoft 365"},
	"CPManagement":         {"Insights", "Insights for Microsoft 365"},
	"SMP":                  {"EnPower"},
	"VDR":                  {"Confide"},
	"AvePointRecords":      {"Opus"},
}

// Products lists the documented values of the product filter.
func Products() []string { return slices.Sorted(maps.Keys(productNames)) }

// ProductCode returns the filter value for a product's display name.
func ProductCode(displayName string) (string, bool) {
	for code, names := range productNames {
		if slices.ContainsFunc(names, func(name string) bool { return strings.EqualFold(name, displayName) }) {
			return code, true
		}
	}
	return "", false
}

// GeoLocations lists the documented values of the location filter.
func GeoLocations() []string {
	return strings.Fields("PrimaryGeoLocation NAM EUR GBR JPN APC AUS CAN IND FRA ARE ZAF CHE KOR DEU BRA NOR SWE QAT POL ITA ISR MEX NZL ESP TWN")
}
