package aos

import (
	"context"
	"crypto/sha256"
	"errors"
	"iter"
	"net/http"
	"net/url"
	"time"

	"auditshipper/internal/config/secret"
	"auditshipper/internal/platform/retry"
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
	// Attempts, if above zero, is how often a page is tried whose failure may be
	// its own, whatever is left of the retry budget. Then it is PageFailed. Other faults
	// are retried while the budget lasts, and end as Throttled or TenantFailed.
	// At zero, all are retried while the budget lasts, and end as QueryFailed,
	// unless a Retry-After makes them Throttled.
	Attempts int
	// Fractions sends the two times with their fractions of a second.
	Fractions bool
}

func (q Query) parameters() url.Values {
	layout := time.RFC3339
	if q.Fractions {
		layout = time.RFC3339Nano
	}
	values := url.Values{
		"startTime": {q.From.UTC().Format(layout)},
		"endTime":   {q.To.UTC().Format(layout)},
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
// without an error. Passing faults are retried: see Query.Attempts.
func (c *Client) Pages(ctx context.Context, query Query, budget *retry.Budget) iter.Seq2[Page, error] {
	return func(yield func(Page, error) bool) {
		first, err := url.Parse(c.config.Endpoints.API + "/aos/audit?" + query.parameters().Encode())
		if err != nil {
			yield(Page{}, failure(TenantFailed, "api_url is not a URL"))
			return
		}
		w := walk{client: c, query: query, first: first, current: first, followed: map[[sha256.Size]byte]bool{}}
		for {
			page, err := w.fetch(ctx, budget)
			wanted := yield(page, err)
			page.Release()
			if !wanted || err != nil || !page.More() {
				return
			}
			if err := w.advance(page); err != nil {
				yield(Page{}, err)
				return
			}
		}
	}
}

// walk is the way through one query's pages.
type walk struct {
	client         *Client
	query          Query
	first, current *url.URL
	// via is the form of the link that led to current.
	via            LinkForm
	followed       map[[sha256.Size]byte]bool
	records, pages int
	// ownPath is set once the path of a link has turned out not to exist.
	ownPath bool
}

func (w *walk) fetch(ctx context.Context, budget *retry.Budget) (Page, error) {
	if w.ownPath {
		w.current.Path, w.current.RawPath = w.first.Path, w.first.RawPath
	}
	link := sha256.Sum256([]byte(w.current.String()))
	if w.followed[link] {
		return Page{}, w.deadEnd("the API repeated a nextLink, so its pages would never end")
	}
	w.followed[link] = true

	req := request{url: w.current, continued: w.pages > 0, attempts: w.query.Attempts}
	if w.query.Divisible {
		// Halving would throw away the pages so far, so try a later one once more first.
		req.timeouts = 1 + min(w.pages, 1)
	}
	page, err := w.client.getWithRetries(ctx, req, budget)
	if failed, ok := errors.AsType[*Error](err); ok && failed.Status == http.StatusNotFound && w.current.Path != w.first.Path {
		w.ownPath = true
		return w.fetch(ctx, budget)
	}
	if err == nil {
		w.records, w.pages = w.records+len(page.Records), w.pages+1
		page.Link = w.linkOf(&page)
	}
	return page, err
}

func (w *walk) linkOf(page *Page) LinkForm {
	// Where links lead the way, a member that repeats the request's token is an echo.
	echo := w.via != MemberLink && unescapeToken(page.skipToken) == w.current.Query().Get("skipToken")
	switch {
	case page.nextLink != "":
		return formOf(w.first, page.nextLink)
	case page.skipToken != "" && !echo:
		return MemberLink
	case page.envelope.saysMore(w.records, w.pages) != "":
		return UnknownLink
	}
	return ""
}

func (w *walk) advance(page Page) (err error) {
	link := page.nextLink
	w.via = page.Link
	switch w.via {
	case UnknownLink:
		return w.deadEnd("a page has no nextLink, but its member %q says that there is more; run auditshipper probe, and report what it prints",
			secret.Quotable(page.envelope.saysMore(w.records, w.pages)))
	case MemberLink:
		link = tokenAsLink(page.skipToken)
	default:
	}
	w.current, err = follow(w.first, w.current, link)
	if err != nil {
		return w.deadEnd("%w", err)
	}
	return nil
}

// deadEnd is a failure of paging, which a range that fits on one page escapes.
func (w *walk) deadEnd(format string, args ...any) error {
	if w.query.Attempts > 0 {
		return pageFailure(PageFailed, format, args...)
	}
	return pageFailure(QueryFailed, format, args...)
}
