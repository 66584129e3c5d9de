package transport

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net/http"
	"net/url"
	"os"
	"strings"

	"auditshipper/internal/config/secret"
	"auditshipper/internal/config/setting"
)

const (
	loginEscapes = `write # as %23, / as %2F, ? as %3F, % as %25, \ as %5C and a space as %20`
	// ProxyLoginAdvice is the fix for a proxy's 407.
	ProxyLoginAdvice = "give the proxy's login as user:password@ in proxy_url or HTTPS_PROXY, in which you " + loginEscapes
)

var errProxyLogin = errors.New("the proxy's login holds a character that a URL cannot; " + loginEscapes)

func readProxy(block *setting.Block) secret.Text {
	if hasBrokenLogin(block.String("proxy_url", "")) {
		block.Fail("proxy_url", "%v", errProxyLogin)
	} else if proxy := block.URL("proxy_url", "http", "https", "socks5"); proxy != nil {
		return secret.Text(proxy.String())
	}
	return ""
}

// hasBrokenLogin also finds a login that parses, but as the host: user:12#34@proxy.
func hasBrokenLogin(address string) bool {
	if _, rest, found := strings.Cut(address, "://"); found {
		address = rest
	}
	end := strings.LastIndexByte(address, '@')
	if end < 0 {
		return false
	}
	parsed, err := url.Parse("http://" + strings.TrimSpace(address[:end]) + "@proxy")
	return err != nil || parsed.Host != "proxy" || strings.ContainsAny(address[:end], "#/?")
}

// proxyFor returns nil for a request that goes directly.
func (r Route) proxyFor(request *http.Request) (*url.URL, error) {
	if r.proxy != "" {
		return url.Parse(string(r.proxy))
	}
	proxy, err := http.ProxyFromEnvironment(request)
	// net/http takes a part of such a login for the proxy's host, and errors would show it.
	if broken := brokenProxyVariable(request.URL); broken != nil && (proxy != nil || err != nil) {
		return nil, broken
	}
	return proxy, err
}

// brokenProxyVariable is nil unless the variable for the target's scheme has a broken login.
func brokenProxyVariable(target *url.URL) error {
	name := strings.ToUpper(target.Scheme) + "_PROXY"
	if IsLoopback(target) || !hasBrokenLogin(cmp.Or(os.Getenv(name), os.Getenv(strings.ToLower(name)))) {
		return nil
	}
	return fmt.Errorf("%s: %w", name, errProxyLogin)
}

// tunnelRefusal is a proxy's answer to CONNECT, of which net/http keeps only the
// status's words, so that they pass for the server's.
type tunnelRefusal struct {
	target string
	status int
}

func checkTunnel(_ context.Context, _ *url.URL, connect *http.Request, reply *http.Response) error {
	if reply.StatusCode == http.StatusOK {
		return nil
	}
	return &tunnelRefusal{connect.Host, reply.StatusCode}
}

func (t *tunnelRefusal) Error() string {
	return fmt.Sprintf("the proxy answered %d %s when asked to connect to %s", t.status, http.StatusText(t.status), t.target)
}

func (t *tunnelRefusal) fix() string {
	switch {
	case t.status == http.StatusProxyAuthRequired:
		return ProxyLoginAdvice
	case t.status >= http.StatusInternalServerError:
		return "check that the proxy can reach that host and port"
	}
	return "allow that host and port on the proxy, or go past it with NO_PROXY"
}
