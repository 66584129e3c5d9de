package transport

import (
	"crypto/tls"
	"crypto/x509"
	"encoding/pem"
	"io"
	"log"
	"net"
	"net/http"
	"net/http/httptest"
	"net/url"
	"os"
	"path/filepath"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"auditshipper/internal/config/setting"
)

// mutualServer demands a client certificate. Its own certificate and key lie
// beside the config that readRoute parses.
func mutualServer(t *testing.T) (address string, readRoute func(string) (Route, error)) {
	server := httptest.NewUnstartedServer(http.RedirectHandler("/elsewhere", http.StatusFound))
	server.TLS = &tls.Config{ClientAuth: tls.RequireAnyClientCert}
	server.Config.ErrorLog = log.New(io.Discard, "", 0)
	server.StartTLS()
	t.Cleanup(server.Close)
	key, err := x509.MarshalPKCS8PrivateKey(server.TLS.Certificates[0].PrivateKey)
	require.NoError(t, err)
	dir := t.TempDir()
	for name, content := range map[string][]byte{
		"der":    server.Certificate().Raw,
		"cert":   pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: server.Certificate().Raw}),
		"key":    pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: key}),
		"binary": {0xff, 0xff, 0xff},
		"empty":  {},
	} {
		require.NoError(t, os.WriteFile(filepath.Join(dir, name), content, 0o600))
	}
	return server.URL, func(text string) (Route, error) {
		block, err := setting.Parse(filepath.Join(dir, "c.yaml"), text)
		require.NoError(t, err)
		route := ReadRoute(block)
		return route, block.Finish()
	}
}

func TestMutualTLS(t *testing.T) {
	address, readRoute := mutualServer(t)
	get := func(text string) error {
		route, err := readRoute(text)
		require.NoError(t, err)
		assert.Equal(t, text != "", route.TLS.IsSet())
		reply, err := route.NewClient().Get(address + "?key=hunter2")
		if err != nil {
			return Explain(err)
		}
		assert.Equal(t, http.StatusFound, reply.StatusCode)
		return reply.Body.Close()
	}
	assert.NoError(t, get("tls: {ca_file: cert, cert_file: cert, key_file: key}"))
	assert.NoError(t, get("tls: {ca_file: der, cert_file: der, key_file: key}"))

	anonymous := get("tls: {ca_file: cert}")
	require.Error(t, anonymous)
	assert.False(t, IsUntrusted(anonymous))

	unknownCA := get("")
	require.ErrorContains(t, unknownCA, "set tls.ca_file")
	assert.True(t, IsUntrusted(unknownCA))
	assert.NotContains(t, unknownCA.Error(), "hunter2")
}

func TestRouteMistakes(t *testing.T) {
	_, readRoute := mutualServer(t)
	for text, want := range map[string]string{
		"tls: {ca_file: key}":                     "tls.ca_file: holds no certificate",
		"tls: {ca_file: binary}":                  "tls.ca_file: not a PEM file",
		"tls: {ca_file: absent}":                  "name a file that this user can read",
		"tls: {cert_file: cert}":                  "tls.key_file: missing",
		"tls: {key_file: key}":                    "tls.cert_file: missing",
		"tls: {key_file: empty}":                  "tls.key_file: the file is empty",
		"tls: {cert_file: cert, key_file: empty}": "tls.key_file: the file is empty",
		"tls: {cert_file: cert, key_file: cert}":  "name the unencrypted PEM key",
		"proxy_url: proxy:3128":                   "proxy_url: not a usable URL",
	} {
		_, err := readRoute(text)
		assert.ErrorContains(t, err, want, text)
	}
}

func TestIsLoopback(t *testing.T) {
	for host, want := range map[string]bool{
		"LocalHost:80": true, "127.0.0.2": true, "[::1]:80": true,
		"localhost.example": false, "127.0.0.1.example": false, "192.0.2.1": false, "": false,
	} {
		assert.Equal(t, want, IsLoopback(&url.URL{Host: host}), host)
	}
}

func TestRetryAfter(t *testing.T) {
	for value, want := range map[string]time.Duration{
		"": 0, "soon": 0, "-5": 0, "NaN": 0, " 7 ": 7 * time.Second, "0.5": time.Second / 2, "99999999999999999999": time.Hour,
		"Mon, 14 Oct 2024 07:01:30 GMT": 90 * time.Second,
		"Mon, 14 Oct 2024 06:00:00 GMT": 0,
	} {
		assert.Equal(t, want, RetryAfter(http.Header{"Retry-After": {value}, "Date": {"Mon, 14 Oct 2024 07:00:00 GMT"}}), value)
	}
}

func TestServerTimeFallsBackOnTheLocalClock(t *testing.T) {
	assert.WithinDuration(t, time.Now(), ServerTime(http.Header{"Date": {"today"}}), time.Minute)
}

func TestExplainLeavesOutTheURLAndLocalPort(t *testing.T) {
	port := func(n int) net.Addr { return &net.TCPAddr{IP: net.IPv4(127, 0, 0, 1), Port: n} }
	err := Explain(&url.Error{Op: "Get", URL: "https://a.example/hunter2",
		Err: &net.OpError{Op: "read", Net: "tcp", Source: port(50123), Addr: port(443), Err: io.EOF}})
	assert.EqualError(t, err, "read tcp 127.0.0.1:443: EOF")
	assert.ErrorIs(t, err, io.EOF)
}
