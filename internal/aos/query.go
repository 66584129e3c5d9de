package aos

import (
	"context"
	"crypto/sha256"
	"iter"
	"net/url"
	"strings"
	"time"

	"auditshipper/internal/retry"
)

// MaxSpan is the longest range that one query may ask for.
const MaxSpan = 7 * 24 * time.Hour

// Filter narrows a query to one product and one location; empty means all.
type Filter struct{ Product, GeoLocation string }

// Query asks for the records between two whole seconds. Whether those two are
// included is up to the server.
type Query struct {
	From, To time.Time
	Filter
	// Divisible queries fail with TimedOut, so that the caller can ask for
	// less. Others retry a time-out like any passing fault.
	Divisible bool
}

func (q Query) parameters() url.Values {
	values := url.Values{
		"startTime": {q.From.UTC().Format(time.RFC3339)},
		"endTime":   {q.To.UTC().Format(time.RFC3339)},
	}
	if q.Product != "" {
		values.Set("productTypes", q.Product)
	}
	if q.GeoLocation != "" {
		values.Set("geoLocations", q.GeoLocation)
	}
	return values
}

// Pages yields the query's pages. The answer is complete only if they end
// without an error. Passing faults are retried while the patience lasts.
func (c *Client) Pages(ctx context.Context, query Query, patience *retry.Patience) iter.Seq2[Page, error] {
	return func(yield func(Page, error) bool) {
		first, err := url.Parse(c.config.Endpoints.API + "/aos/audit?" + query.parameters().Encode())
		if err != nil {
			yield(Page{}, failure(TenantFailed, "api_url is not a URL"))
			return
		}
		req := request{url: first}
		if query.Divisible {
			req.timeouts = 1
		}
		followed := map[[sha256.Size]byte]bool{}
		for {
			link := sha256.Sum256([]byte(req.url.String()))
			if followed[link] {
				yield(Page{}, failure(QueryFailed, "the API repeated a nextLink, so its pages would never end"))
				return
			}
			followed[link] = true
			page, err := c.getWithRetries(ctx, req, patience)
			wanted := yield(page, err)
			if page.Release(); !wanted || err != nil || !page.More() {
				return
			}
			if req.url, err = follow(first, req.url, page.nextLink); err != nil {
				yield(Page{}, err)
				return
			}
			req.continued = true
			if query.Divisible {
				// Halving would throw away the pages so far, so try once more first.
				req.timeouts = 2
			}
		}
	}
}

// follow turns a nextLink into a URL on the origin of the first request, with
// any of that request's parameters that the link leaves out.
func follow(first, current *url.URL, link string) (*url.URL, error) {
	next, err := current.Parse(strings.ReplaceAll(link, " ", "%20"))
	if err != nil {
		return nil, failure(QueryFailed, "the API's nextLink is not a URL")
	}
	target := *first
	if next.Scheme == first.Scheme && strings.EqualFold(next.Host, first.Host) {
		target.Path, target.RawPath = next.Path, next.RawPath
	}
	missing := first.Query()
	for given := range next.Query() {
		for name := range missing {
			if strings.EqualFold(name, given) {
				missing.Del(name)
			}
		}
	}
	target.RawQuery = strings.Trim(next.RawQuery+"&"+missing.Encode(), "&")
	return &target, nil
}
