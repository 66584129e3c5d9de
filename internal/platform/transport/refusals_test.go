package transport

import (
	"bytes"
	"crypto/sha256"
	"crypto/tls"
	"fmt"
	"io"
	"log"
	"net"
	"net/http"
	"net/http/httptest"
	"net/url"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"auditshipper/internal/config/setting"
	"auditshipper/internal/platform/transport/tlstest"
)

func serve(t *testing.T, config *tls.Config, handler http.HandlerFunc) string {
	server := httptest.NewUnstartedServer(handler)
	server.TLS, server.Config.ErrorLog = config, log.New(io.Discard, "", 0)
	if config == nil {
		server.Start()
	} else {
		server.StartTLS()
	}
	t.Cleanup(server.Close)
	return server.URL
}

func welcome(http.ResponseWriter, *http.Request) {}

func parseRoute(t *testing.T, text string) (Route, error) {
	block, err := setting.Parse(filepath.Join(t.TempDir(), "c.yaml"), text)
	require.NoError(t, err)
	route := ReadRoute(block)
	return route, block.Finish()
}

func routeOf(t *testing.T, format string, args ...any) Route {
	route, err := parseRoute(t, fmt.Sprintf(format, args...))
	require.NoError(t, err)
	return route
}

// post returns how the request failed, or "".
func post(client *http.Client, address string) string {
	defer client.CloseIdleConnections()
	reply, err := client.Post(address, "text/plain", strings.NewReader("line"))
	if err != nil {
		return DescribeHTTP(err)
	}
	_ = reply.Body.Close()
	return ""
}

// shake returns how a bare handshake failed, or "".
func shake(t *testing.T, route Route, address string) string {
	hostPort := strings.TrimPrefix(address, "https://")
	conn, err := net.Dial("tcp", hostPort)
	require.NoError(t, err)
	defer conn.Close()
	if _, err := route.TLS.Handshake(t.Context(), conn, hostPort); err != nil {
		return Describe(err)
	}
	return ""
}

func TestWhomAServerIsTrustedAs(t *testing.T) {
	stock, named, other := tlstest.New(t), tlstest.New(t, "splunk.internal"), tlstest.New(t, "127.0.0.1")
	impostor := other.Server()
	impostor.Certificates[0].Certificate = append(impostor.Certificates[0].Certificate, stock.Certificate[0])
	oldCipher, oldVersion, mutual := other.Server(), other.Server(), other.Demanding(stock)
	oldCipher.MaxVersion, oldCipher.CipherSuites = tls.VersionTLS12, []uint16{tls.TLS_ECDHE_ECDSA_WITH_AES_128_CBC_SHA256}
	oldVersion.MinVersion, oldVersion.MaxVersion = tls.VersionTLS10, tls.VersionTLS11
	mutual.MaxVersion = tls.VersionTLS12
	for name, c := range map[string]struct {
		server      *tls.Config
		block, want string
	}{
		"no SAN":                 {stock.Server(), "ca_file: " + stock.CertFile, "names no host, so set tls.fingerprint to " + stock.Fingerprint},
		"pinned":                 {stock.Server(), "fingerprint: '" + stock.Fingerprint + "'", ""},
		"pinned, plainly":        {stock.Server(), "fingerprint: " + strings.ToLower(strings.ReplaceAll(stock.Fingerprint, ":", "")), ""},
		"pinned among others":    {stock.Server(), fmt.Sprintf("fingerprint: [%q, %q]", other.Fingerprint, stock.Fingerprint), ""},
		"valid, but not pinned":  {other.Server(), fmt.Sprintf("ca_file: %s, fingerprint: %q", other.CertFile, stock.Fingerprint), "it is " + other.Fingerprint},
		"pin later in the chain": {impostor, "fingerprint: '" + stock.Fingerprint + "'", "is not the one in tls.fingerprint"},
		"unknown CA":             {other.Server(), "", other.Fingerprint},
		"another name":           {named.Server(), "ca_file: " + named.CertFile, "set tls.server_name to one, or set tls.fingerprint to " + named.Fingerprint},
		"named":                  {named.Server(), "server_name: splunk.internal, ca_file: " + named.CertFile, ""},
		"named wrongly":          {named.Server(), "server_name: qradar.internal, ca_file: " + named.CertFile, "not qradar.internal"},
		"named, unknown CA":      {named.Server(), "server_name: splunk.internal", "set tls.ca_file"},
		"no common cipher":       {oldCipher, "", "share no cipher: remote error: tls: handshake failure; turn on TLS 1.3"},
		"no common version":      {oldVersion, "", "neither TLS 1.2 nor 1.3"},
		"no client certificate":  {mutual, "ca_file: " + other.CertFile, "set tls.cert_file"},
	} {
		address, route := serve(t, c.server, welcome), routeOf(t, "tls: {%s}", c.block)
		for _, got := range []string{post(route.NewClient(), address), shake(t, route, address)} {
			assert.Contains(t, got, c.want, name)
			assert.Equal(t, c.want == "", got == "", "%s: %s", name, got)
			assert.Equal(t, name == "no client certificate", strings.Contains(got, "client certificate"), name)
		}
	}
}

func TestACertificateWithANegativeSerialNumberCanBePinned(t *testing.T) {
	appliance := tlstest.New(t)
	der := appliance.Certificate[0]
	// The serial number follows the version, its own tag and its length.
	der[bytes.Index(der, []byte{0xa0, 3, 2, 1, 2})+7] = 0x90
	route := routeOf(t, "tls: {fingerprint: %x}", sha256.Sum256(der))
	assert.Empty(t, post(route.NewClient(), serve(t, appliance.Server(), welcome)))
}

func TestFilesAreReadAgainAfterARefusal(t *testing.T) {
	stale, server, user := tlstest.New(t, "127.0.0.1"), tlstest.New(t, "127.0.0.1"), tlstest.New(t)
	address := serve(t, server.Demanding(user), welcome)
	ca, own := filepath.Join(t.TempDir(), "ca"), filepath.Join(t.TempDir(), "own")
	stale.Mount(t, ca)
	stale.Mount(t, own)
	text := fmt.Sprintf("tls: {ca_file: %s/cert.pem, cert_file: %[2]s/cert.pem, key_file: %[2]s/key.pem}", ca, own)
	route := routeOf(t, "%s", text)
	client := route.NewClient()
	assert.Equal(t, route.Key(), routeOf(t, "%s", text).Key())
	assert.NotEqual(t, route.Key(), routeOf(t, "tls: {ca_file: %s/cert.pem}", ca).Key())

	assert.Contains(t, post(client, address), "unknown authority")
	server.Mount(t, ca)
	assert.Empty(t, shake(t, route, address))
	assert.NotEmpty(t, post(client, address), "the client's certificate is still stale")
	require.NoError(t, os.WriteFile(stale.KeyFile, nil, 0o600))
	assert.Contains(t, post(client, address), "tls.key_file: the file is empty")
	user.Mount(t, own)
	post(client, address) // TLS 1.3 may report the refusal as a broken connection, which is not tried again.
	assert.Empty(t, post(client, address))
}

func TestAProxysRefusalIsNamed(t *testing.T) {
	for status, want := range map[int]string{403: "allow that host and port on the proxy", 407: `\ as %5C`, 503: "check that the proxy can reach"} {
		proxy := serve(t, nil, func(w http.ResponseWriter, _ *http.Request) { w.WriteHeader(status) })
		got := post(routeOf(t, "proxy_url: %s", proxy).NewClient(), serve(t, tlstest.New(t).Server(), welcome))
		assert.Contains(t, got, fmt.Sprintf("the proxy answered %d", status))
		assert.Contains(t, got, want)
	}
}

func TestAPinIsAboutTheServerAndNotItsProxy(t *testing.T) {
	server, proxy := tlstest.New(t), tlstest.New(t, "127.0.0.1")
	address := serve(t, server.Server(), welcome)
	tunnel := serve(t, proxy.Server(), func(w http.ResponseWriter, _ *http.Request) {
		far, err := net.Dial("tcp", strings.TrimPrefix(address, "https://"))
		near, _, hijacking := http.NewResponseController(w).Hijack()
		if assert.NoError(t, err) && assert.NoError(t, hijacking) {
			defer near.Close()
			_, _ = io.WriteString(near, "HTTP/1.1 200 OK\r\n\r\n")
			go func() { _, _ = io.Copy(far, near); _ = far.Close() }()
			_, _ = io.Copy(near, far)
		}
	})
	const text = "{proxy_url: %q, tls: {fingerprint: %q, %s}}"
	assert.Empty(t, post(routeOf(t, text, tunnel, server.Fingerprint, "ca_file: "+proxy.CertFile).NewClient(), address))
	assert.Contains(t, post(routeOf(t, text, tunnel, server.Fingerprint, "").NewClient(), address), "the proxy's own certificate")
	assert.Contains(t, post(routeOf(t, text, tunnel, proxy.Fingerprint, "ca_file: "+proxy.CertFile).NewClient(), address), "it is "+server.Fingerprint)
}

func TestAProxysLoginThatNeedsEscapes(t *testing.T) {
	for login, broken := range map[string]bool{
		"me:hunter#2": true, "me:12#hunter": true, "me:12/hunter": true, "me:hunter%2": true, `CORP\me:hunter`: true, "me:12?hunter": true,
		"me:hunter": false, "CORP%5Cme:hunter%232": false, "me@corp:hunter": false,
	} {
		address := "http://" + login + "@127.0.0.1:3128"
		_, err := parseRoute(t, "proxy_url: '"+address+"'")
		t.Setenv("HTTPS_PROXY", address)
		for _, err := range []error{err, brokenProxyVariable(&url.URL{Scheme: "https", Host: "siem.invalid"})} {
			assert.Equal(t, broken, err != nil, login)
			if err != nil {
				assert.ErrorContains(t, err, "write # as %23")
				assert.NotContains(t, err.Error(), "hunter")
			}
		}
	}
}

func TestMistakesInWhomToTrust(t *testing.T) {
	for text, want := range map[string]string{
		"fingerprint: " + strings.Repeat("ab", 20): "has the length of SHA-1",
		"fingerprint: " + strings.Repeat("xy", 32): "not a SHA-256 fingerprint",
		"fingerprint: ''":                          "not a SHA-256 fingerprint",
		"fingerprint: []":                          "empty",
		"server_name: 'splunk:8088'":               "not a host's name",
		"server_name: ''":                          "not a host's name",
		"insecure_skip_verify: true":               "unknown key",
	} {
		_, err := parseRoute(t, "tls: {"+text+"}")
		assert.ErrorContains(t, err, want, text)
	}
}
