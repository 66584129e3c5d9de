package heartbeat

import (
	"context"
	"fmt"
	"io"
	"log"
	"net/http"
	"net/http/httptest"
	"net/url"
	"os"
	"sync/atomic"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"go.uber.org/goleak"

	"auditshipper/internal/config/setting"
)

const secretPart = "/ping/s3cr3t?key=t0k3n"

func monitorAt(t *testing.T, server *httptest.Server) *Monitor {
	t.Cleanup(server.Close)
	address, err := url.Parse(server.URL + secretPart)
	require.NoError(t, err)
	return &Monitor{address: setting.Fixed(*address), timeout: timeout}
}

func assertFails(t *testing.T, m *Monitor, cause string) {
	t.Helper()
	err := m.Ping(t.Context())
	require.ErrorContains(t, err, cause)
	assert.ErrorContains(t, err, m.address.Current().Host)
	assert.NotRegexp(t, `s3cr3t|t0k3n|proxy_url|tls\.\w+`, err.Error())
}

func TestPingIsOneGetThatLeavesNoConnection(t *testing.T) {
	requests := make(chan string, 2)
	m := monitorAt(t, httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		requests <- r.Method + " " + r.RequestURI
		w.WriteHeader(http.StatusNoContent)
	})))
	defer goleak.VerifyNone(t, goleak.IgnoreCurrent())

	require.NoError(t, m.Ping(t.Context()))

	assert.Equal(t, "GET "+secretPart, <-requests)
	assert.Empty(t, requests)
}

func TestAnyOtherStatusFails(t *testing.T) {
	for status, fix := range map[int]string{302: "redirects", 404: "check that heartbeat_url", 407: "HTTPS_PROXY", 429: "schedule", 503: "check the monitor"} {
		var requests atomic.Int32
		m := monitorAt(t, httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
			requests.Add(1)
			w.Header().Set("Location", r.RequestURI)
			http.Error(w, r.RequestURI, status)
		})))

		assertFails(t, m, fmt.Sprintf("%d %s; ", status, http.StatusText(status)))
		assert.EqualValues(t, 1, requests.Load())
		assertFails(t, m, fix)
	}
}

func TestNoAnswerFails(t *testing.T) {
	t.Run("silent", func(t *testing.T) {
		m := monitorAt(t, httptest.NewServer(http.HandlerFunc(func(_ http.ResponseWriter, r *http.Request) { <-r.Context().Done() })))
		m.timeout = 20 * time.Millisecond
		assertFails(t, m, "no answer within 20ms")

		stopped, stop := context.WithCancel(t.Context())
		stop()
		assert.ErrorIs(t, m.Ping(stopped), context.Canceled)
	})
	t.Run("untrusted", func(t *testing.T) {
		server := httptest.NewUnstartedServer(http.NotFoundHandler())
		server.Config.ErrorLog = log.New(io.Discard, "", 0)
		server.StartTLS()
		assertFails(t, monitorAt(t, server), "a CA that this machine trusts")
	})
	t.Run("echo", func(t *testing.T) {
		assertFails(t, monitorAt(t, httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
			conn, _, err := http.NewResponseController(w).Hijack()
			if assert.NoError(t, err) {
				fmt.Fprintf(conn, "GET %s HTTP/1.1\r\n\r\n", r.RequestURI)
				conn.Close()
			}
		}))), "malformed")
	})
}

func TestRefusedURLIsReadAgain(t *testing.T) {
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if r.URL.Path != "/new" {
			w.WriteHeader(http.StatusNotFound)
		}
	}))
	defer server.Close()
	for _, text := range []string{"heartbeat_url_file: url", "heartbeat_url_command: [cat, url]"} {
		t.Chdir(t.TempDir())
		require.NoError(t, os.WriteFile("config.yaml", []byte(text), 0o600))
		require.NoError(t, os.WriteFile("url", []byte(server.URL+"/old"), 0o600))
		root, err := setting.Read("config.yaml")
		require.NoError(t, err)
		m := Read(root)
		require.NoError(t, root.Finish())

		require.NoError(t, os.WriteFile("url", []byte(server.URL+"/new"), 0o600))

		assert.NoError(t, m.Ping(t.Context()), text)
	}
}
