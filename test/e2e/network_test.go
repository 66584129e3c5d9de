package e2e_test

import (
	"encoding/base64"
	"io"
	"net"
	"net/http"
	"net/http/httptest"
	"slices"
	"strings"
	"sync"
	"testing"

	"github.com/stretchr/testify/assert"

	"auditshipper/internal/aos/simulator"
	"auditshipper/test/harness"
)

const proxyLogin = "shipper:proxy-password"

// proxy tunnels to the servers that it was made for, and to nothing else.
type proxy struct {
	url     string
	allowed []string

	mu      sync.Mutex
	reached []string
}

func startProxy(t *testing.T, origins ...string) *proxy {
	t.Helper()
	p := &proxy{allowed: origins}
	server := httptest.NewServer(p)
	t.Cleanup(server.Close)
	p.url = "http://" + proxyLogin + "@" + server.Listener.Addr().String()
	return p
}

func (p *proxy) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	origin := "https://" + r.Host
	if r.Method != http.MethodConnect || !slices.Contains(p.allowed, origin) ||
		r.Header.Get("Proxy-Authorization") != "Basic "+base64.StdEncoding.EncodeToString([]byte(proxyLogin)) {
		w.WriteHeader(http.StatusForbidden)
		return
	}
	upstream, err := net.Dial("tcp", r.Host) // Checked against the list above.
	if err != nil {
		w.WriteHeader(http.StatusBadGateway)
		return
	}
	defer func() { _ = upstream.Close() }()
	client, _, err := http.NewResponseController(w).Hijack()
	if err != nil {
		return
	}
	defer func() { _ = client.Close() }()

	p.mu.Lock()
	p.reached = append(p.reached, origin)
	p.mu.Unlock()
	_, _ = io.WriteString(client, "HTTP/1.1 200 OK\r\n\r\n")
	go func() { _, _ = io.Copy(client, upstream) }()
	_, _ = io.Copy(upstream, client)
}

func (p *proxy) tunnels() []string {
	p.mu.Lock()
	defer p.mu.Unlock()
	return slices.Clone(p.reached)
}

func TestProxyAndCustomCACarryThePoll(t *testing.T) {
	t.Parallel()
	rig := harness.NewFor(t, harness.StartAPI(t, simulator.Options{TLS: true}))
	proxy := startProxy(t, rig.API.URL())
	rig.Tenant().ProxyURL = proxy.url
	rig.Populate(1, 50)

	output := rig.Run("once").RequireExit(0).Output()

	rig.RequireAllShipped()
	assert.NotEmpty(t, proxy.tunnels())
	assert.NotContains(t, output, proxyLogin)
}

func TestNoRequestGoesAroundTheProxy(t *testing.T) {
	t.Parallel()
	inParallel(t, map[string]bool{"token service barred": false, "API barred": true}, func(t *testing.T, tokensAllowed bool) {
		api := harness.StartAPI(t, simulator.Options{TLS: true})
		tokens := harness.StartAPI(t, simulator.Options{TLS: true})
		rig := harness.NewFor(t, api)
		rig.WriteFile(rig.Tenant().TLS.CAFile, slices.Concat(api.CertificatePEM(), tokens.CertificatePEM()))
		rig.Tenant().TokenURL = tokens.TokenURL()
		allowed := api
		if tokensAllowed {
			allowed = tokens
		}
		rig.Tenant().ProxyURL = startProxy(t, allowed.URL()).url

		output := failingOnce(t, rig).Output()

		assert.Equal(t, tokensAllowed, tokens.RequestCount(simulator.TokenService) > 0)
		assert.Zero(t, api.RequestCount(simulator.AuditAPI))
		assert.NotContains(t, output, proxyLogin)
	})
}

func TestUnknownCAIsNotTrusted(t *testing.T) {
	t.Parallel()
	rig := harness.NewFor(t, harness.StartAPI(t, simulator.Options{TLS: true}))
	rig.Tenant().TLS.CAFile = ""

	summary := failingOnce(t, rig).Summary()

	assert.Contains(t, strings.ToLower(summary.Tenants[0].Error), "certificate")
	assert.Zero(t, rig.API.RequestCount(simulator.TokenService))
}
