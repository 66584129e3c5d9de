package heartbeat

import (
	"errors"
	"net/http"
	"net/url"
	"strings"

	"auditshipper/internal/config/secret"
	"auditshipper/internal/platform/transport"
)

// withoutProxyKey fits transport's advice to a heartbeat, which has no proxy_url.
var withoutProxyKey = strings.NewReplacer("proxy_url or ", "", "proxy_url", "HTTPS_PROXY")

// describe gives the cause and the fix of a request that got no answer.
func describe(err error, address *url.URL) string {
	if !transport.IsRefusedHandshake(err) {
		return withoutProxyKey.Replace(transport.DescribeHTTP(err, secret.InURL(address)...))
	}
	// transport would advise the keys of a tls block, which a heartbeat lacks too.
	fix := "the monitor must take TLS 1.2 or 1.3 without a client certificate"
	if transport.IsUntrusted(err) {
		fix = "the monitor needs a valid certificate for that name, from a CA that this machine trusts"
	}
	if request, ok := errors.AsType[*url.Error](err); ok {
		err = request.Err
	}
	return secret.Quotable(err.Error(), secret.InURL(address)...) + "; " + fix
}

func fixFor(status int) string {
	switch {
	case status/100 == 3:
		return "redirects are not followed, so set " + key + " to the URL that it leads to"
	case status == http.StatusProxyAuthRequired:
		return withoutProxyKey.Replace(transport.ProxyLoginAdvice)
	case status == http.StatusTooManyRequests:
		return "let the monitor take a heartbeat as often as `schedule` polls"
	case status >= http.StatusInternalServerError:
		return "check the monitor, if this lasts"
	}
	return "check that " + key + " is the address that the monitor gave, and that it takes a GET"
}
