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

// GeoLocations lists the documented values of the location filter.
func GeoLocations() []string {
	return strings.Fields("PrimaryGeoLocation NAM EUR GBR JPN APC AUS CAN IND FRA ARE ZAF CHE KOR DEU BRA NOR SWE QAT POL ITA ISR MEX NZL ESP TWN")
}
