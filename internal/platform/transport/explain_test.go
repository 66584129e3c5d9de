package transport

import (
	"crypto/tls"
	"net"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"auditshipper/test/ports"
)

func TestFailedRequestsNameTheirFix(t *testing.T) {
	mutual, readRoute := mutualServer(t)
	plain, closed := httptest.NewServer(http.NotFoundHandler()), "http://"+ports.Address(ports.For(t))
	defer plain.Close()
	const trusting = "tls: {ca_file: cert}"
	afterExpiry := func() time.Time { return time.Now().AddDate(500, 0, 0) }
	for name, c := range map[string]struct {
		route, url, want string
		change           func(*tls.Config)
	}{
		"no server":             {url: closed, want: "connection refused; check that the server runs"},
		"no proxy":              {route: "proxy_url: " + closed, url: plain.URL, want: "check that the proxy runs"},
		"no TLS":                {url: strings.Replace(plain.URL, "http:", "https:", 1), want: "speaks TLS"},
		"no client certificate": {route: trusting, url: mutual, want: "set tls.cert_file", change: func(c *tls.Config) { c.MaxVersion = tls.VersionTLS12 }},
		"another name":          {route: trusting, url: mutual, want: "a name that its certificate holds", change: func(c *tls.Config) { c.ServerName = "other.invalid" }},
		"expired":               {route: trusting, url: mutual, want: "renew the server's certificate", change: func(c *tls.Config) { c.Time = afterExpiry }},
	} {
		route, err := readRoute(c.route)
		require.NoError(t, err, name)
		client := route.NewClient()
		if c.change != nil {
			c.change(client.Transport.(*roundTripper).current.Load().usual.TLSClientConfig)
		}

		reply, err := client.Get(c.url + "?key=hunter2")
		if err == nil {
			_ = reply.Body.Close()
		}

		require.Error(t, err, name)
		assert.Contains(t, DescribeHTTP(err), c.want, name)
		assert.NotContains(t, DescribeHTTP(err), "hunter2", name)
	}
}

// The error is made up, since a test asks no name server.
func TestUnknownHostNamesItsFix(t *testing.T) {
	err := &net.OpError{Op: "dial", Net: "tcp", Err: &net.DNSError{Err: "no such host", Name: "secret.invalid"}}
	assert.Equal(t, "dial tcp: lookup [redacted].invalid: no such host; check the host's name and this machine's DNS, or set proxy_url",
		DescribeHTTP(err, "secret"))
}
