package aos

import (
	"maps"
	"slices"
	"testing"

	"github.com/stretchr/testify/assert"
)

func TestRegions(t *testing.T) {
	want := map[string]Endpoints{
		"gov":     {"https://graph-gov.avepointonlineservices.com", "https://identity-gov.avepointonlineservices.com/connect/token"},
		"aos2":    {"https://graph-aos2.avepointonlineservices.com", "https://identity-aos2.avepointonlineservices.com/connect/token"},
		"fedramp": {"https://graphusgovapi.online15.net", "https://identity.online15.net/connect/token"},
	}
	for _, region := range []string{
		"us", "ca", "uk", "ne", "we", "fr", "de", "ch", "au", "sg", "jp", "kr", "uae", "za", "qa",
		"gcp-us", "gcp-we", "gcp-au", "gcp-jp", "gcp-kr",
	} {
		want[region] = Endpoints{"https://graph-" + region + ".avepointonlineservices.com", "https://identity.avepointonlineservices.com/connect/token"}
	}
	assert.Equal(t, slices.Sorted(maps.Keys(want)), Regions())
	for region, endpoints := range want {
		assert.Equal(t, endpoints, RegionEndpoints(region))
	}
	assert.Zero(t, RegionEndpoints("mars"))
}
