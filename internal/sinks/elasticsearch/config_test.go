package elasticsearch

import (
	"encoding/pem"
	"fmt"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"auditshipper/internal/sinks/sinktest"
)

func TestMistakesAreNamed(t *testing.T) {
	const urls = "urls: http://127.0.0.1:9200\n"
	for config, says := range map[string]string{
		"template: true":                            "or set cloud_id",
		"urls: [localhost:9200]":                    "https://",
		"urls: https://u:hunter2@127.0.0.1":         "move them to username and password",
		"urls: https://127.0.0.1?key=hunter2":       "query",
		"cloud_id: name:hunter2":                    "not a cloud id",
		urls + "cloud_id: a":                        "keep one",
		urls + "api_key: hunter2\nusername: u":      "keep one way",
		urls + "api_key: ApiKey hunter2":            "encoded value",
		urls + "username: u":                        "password_file",
		urls + "password: hunter2":                  "needs its user",
		urls + "username: a:b\npassword: hunter2":   "colon",
		urls + "index: a\ndata_stream: b":           "keep one",
		urls + "index: Audit":                       "lower case",
		urls + "index: a-%H":                        "only %Y, %m and %d",
		urls + "index: a-{tenant}":                  "its own sink",
		urls + `index: a"b`:                         "use letters",
		urls + "index: a/b":                         "use letters",
		urls + "index: _a":                          "must begin",
		urls + "index: '%Y-audit'":                  "must begin",
		urls + "index: " + strings.Repeat("a", 201): "shorten",
		urls + "data_stream: logs-%Y":               "holds no date",
	} {
		_, err := sinktest.Configure(t, Configure, config)
		require.ErrorContains(t, err, says, config)
		assert.NotContains(t, err.Error(), "hunter2")
	}
}

func TestCloudIDs(t *testing.T) {
	for decoded, want := range map[string]string{
		"eu.example.com$abc$kibana":           "https://abc.eu.example.com",
		"eu.example.com:443$abc$":             "https://abc.eu.example.com:443",
		"eu.example.com:443$abc:9243$kib:123": "https://abc.eu.example.com:9243",
	} {
		address, err := parseCloudID("my:label:" + string(encode(decoded)))
		require.NoError(t, err)
		assert.Equal(t, want, address.String())
	}
	for _, decoded := range []string{"", "example.com", "$abc", "example.com$", "example.com$a/b", "example.com$user@a"} {
		_, err := parseCloudID("label:" + string(encode(decoded)))
		assert.Error(t, err, decoded)
	}
}

func TestACloudIDAndAnAPIKeyReachTheCluster(t *testing.T) {
	server := newStandIn(t, httptest.NewTLSServer)
	server.interceptWith(func(_ http.ResponseWriter, r *http.Request) bool {
		assert.Equal(t, "apikey aWQ6a2V5", strings.Replace(r.Header.Get("Authorization"), "APIKey", "apikey", 1))
		return false
	})
	ca := filepath.Join(t.TempDir(), "ca.pem")
	require.NoError(t, os.WriteFile(ca, pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: server.Certificate().Raw}), 0o600))
	// The cluster "127" in the domain "0.0.1" is this machine.
	id := "test:" + string(encode(strings.TrimPrefix(server.URL, "https://127.")+"$127$kibana"))
	for i, key := range []string{"aWQ6a2V5", "id:key"} {
		sink := open(t, fmt.Sprintf("{cloud_id: %q, api_key: %q, tls: {ca_file: %q}}", id, key, ca))
		require.NoError(t, write(t, sink, sinktest.Events(i, 1)...))
	}
	assert.Len(t, server.ids(), 2)
}

func TestEchoedCredentialsAreHidden(t *testing.T) {
	server := newStandIn(t, httptest.NewServer)
	server.interceptWith(func(w http.ResponseWriter, r *http.Request) bool {
		http.Error(w, "hunter2 "+r.Header.Get("Authorization"), http.StatusUnauthorized)
		return true
	})
	for keys, sent := range map[string]string{"api_key: hunter2": "hunter2", "username: u\npassword: hunter2": string(encode("u:hunter2"))} {
		err := write(t, server.open(keys), sinktest.Events(0, 1)...)
		require.ErrorContains(t, err, "check api_key, or username and password")
		assert.NotContains(t, err.Error(), "hunter2")
		assert.NotContains(t, err.Error(), sent)
	}
}
