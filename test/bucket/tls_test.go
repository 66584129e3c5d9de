package bucket_test

import (
	"io"
	"log"
	"net"
	"net/http"
	"net/http/httptest"
	"net/http/httputil"
	"net/url"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"auditshipper/internal/platform/transport/tlstest"
)

// behindTLS returns another URL for the site's front, at which the identity answers.
func (s site) behindTLS(identity tlstest.Identity) string {
	front, err := url.Parse(s.URL)
	require.NoError(s, err)
	server := httptest.NewUnstartedServer(&httputil.ReverseProxy{
		Rewrite:   func(r *httputil.ProxyRequest) { r.Out.URL.Scheme, r.Out.URL.Host = front.Scheme, front.Host },
		Transport: &http.Transport{DisableKeepAlives: true},
	})
	server.TLS, server.Config.ErrorLog = identity.Server(), log.New(io.Discard, "", 0)
	server.StartTLS()
	s.Cleanup(server.Close)
	return server.URL + front.Path
}

// tunnelTo returns the URL of a proxy that leads every CONNECT to that one server.
func tunnelTo(t *testing.T, serverURL string) string {
	proxy := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
		server, err := net.Dial("tcp", strings.TrimPrefix(serverURL, "https://"))
		if !assert.NoError(t, err) {
			return
		}
		defer server.Close()
		client, _, err := http.NewResponseController(w).Hijack()
		if !assert.NoError(t, err) {
			return
		}
		defer client.Close()
		_, _ = io.WriteString(client, "HTTP/1.1 200 OK\r\n\r\n")
		go func() { _, _ = io.Copy(client, server) }()
		_, _ = io.Copy(server, client)
	}))
	t.Cleanup(proxy.Close)
	return proxy.URL
}
