package aos

import (
	"net/url"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

func TestQueryParameters(t *testing.T) {
	from := time.Date(2024, 10, 10, 10, 0, 0, 0, time.FixedZone("", 2*3600))
	query := Query{From: from, To: from.Add(time.Hour)}
	assert.Equal(t, url.Values{"startTime": {"2024-10-10T08:00:00Z"}, "endTime": {"2024-10-10T09:00:00Z"}}, query.parameters())
	query.Filter = Filter{Product: "a&b=c", GeoLocation: "NAM"}
	assert.Contains(t, query.parameters().Encode(), "&geoLocations=NAM&productTypes=a%26b%3Dc&")
}

func TestFollowStaysOnTheConfiguredOrigin(t *testing.T) {
	const origin, kept = "https://api.example", "&endTime=2&productTypes=SMP&startTime=1"
	const usual = "/aos/audit?skipToken=x" + kept
	first, err := url.Parse(origin + "/aos/audit?" + kept[1:])
	require.NoError(t, err)
	for link, want := range map[string]string{
		"https://api.example/aos/audit?skipToken=x":             usual,
		"/aos/audit?skipToken=x":                                usual,
		"audit?skipToken=x":                                     usual,
		"?skipToken=x#part":                                     usual,
		"http://api.example/inner?skipToken=x":                  usual,
		"https://api.example:8443/inner?skipToken=x":            usual,
		"https://backend.example/inner?skipToken=x":             usual,
		"//backend.example/inner?skipToken=x":                   usual,
		"https://api.example@backend.example/inner?skipToken=x": usual,
		"https://user:pw@api.example/aos/audit?skipToken=x":     usual,
		"https://API.example/v2/a%2Fb?skipToken=x":              "/v2/a%2Fb?skipToken=x" + kept,
		"?skipToken=a+b%2b/= c":                                 "/aos/audit?skipToken=a+b%2b/=%20c" + kept,
		"?StartTime=5&ENDTIME=6&skipToken=x":                    "/aos/audit?StartTime=5&ENDTIME=6&skipToken=x&productTypes=SMP",
		// The same as the first request, which the caller refuses as a repeat.
		"https://backend.example/inner": "/aos/audit?" + kept[1:],
	} {
		next, err := follow(first, first, link)
		require.NoError(t, err, link)
		assert.Equal(t, origin+want, next.String(), link)
	}
	for _, link := range []string{"http://[", "/%zz", "?a=\n"} {
		_, err := follow(first, first, link)
		assert.Equal(t, QueryFailed, KindOf(err), link)
	}
}
