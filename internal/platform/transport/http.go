package transport

import (
	"net/http"
	"net/netip"
	"net/url"
	"strconv"
	"strings"
	"time"

	"auditshipper/internal/config/secret"
	"auditshipper/internal/config/setting"
)

// Route is how HTTP requests reach their server.
type Route struct {
	TLS   TLS
	proxy secret.Text
}

// ReadRoute reads the keys `tls` and `proxy_url`.
func ReadRoute(block *setting.Block) Route {
	return Route{TLS: ReadTLS(block), proxy: readProxy(block)}
}

// RouteKey is equal for routes that can share a client.
type RouteKey struct{ route Route }

// Key leaves out what differs between two readings of the same files.
func (r Route) Key() RouteKey {
	r.TLS.files = nil
	return RouteKey{r}
}

// NewClient returns a client that follows no redirect, so that no credential
// goes anywhere but where the config says. Requests bring their own deadline.
// After a request has failed or was refused, the client reads its TLS files again.
func (r Route) NewClient() *http.Client {
	transport := &roundTripper{route: r}
	transport.current.Store(r.newConnections(r.TLS.current()))
	return &http.Client{
		CheckRedirect: func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse },
		Transport:     transport,
	}
}

// IsLoopback reports whether the URL's host is this machine.
func IsLoopback(u *url.URL) bool {
	address, err := netip.ParseAddr(u.Hostname())
	return strings.EqualFold(u.Hostname(), "localhost") || err == nil && address.IsLoopback()
}

// RetryAfter returns the pause that a reply asks for, up to an hour, or 0.
func RetryAfter(header http.Header) time.Duration {
	value := strings.TrimSpace(header.Get("Retry-After"))
	seconds, err := strconv.ParseFloat(value, 64)
	if err != nil {
		until, err := http.ParseTime(value)
		if err != nil {
			return 0
		}
		seconds = until.Sub(ServerTime(header)).Seconds()
	}
	if seconds > 0 {
		return time.Duration(min(seconds, time.Hour.Seconds()) * float64(time.Second))
	}
	return 0
}

// ServerTime returns the reply's Date, or the local time where it has none.
func ServerTime(header http.Header) time.Time {
	if date, err := http.ParseTime(header.Get("Date")); err == nil {
		return date.UTC()
	}
	return time.Now().UTC()
}
