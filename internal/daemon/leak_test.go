package daemon_test

import (
	"bytes"
	"context"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"go.uber.org/goleak"
	"go.uber.org/zap"
	"go.uber.org/zap/zaptest/observer"

	"auditshipper/internal/aos/simulator"
	"auditshipper/internal/config"
	"auditshipper/internal/daemon"
	"auditshipper/internal/daemon/control"
	"auditshipper/internal/platform/progress"
	"auditshipper/internal/poller"
	"auditshipper/internal/service"
	"auditshipper/test/harness"
)

const leakConfig = `
schedule: "@every 1s"
listen: 127.0.0.1:0
tenants:
  - {name: contoso, api_url: %q, token_url: %q, client_id: %q, client_secret: %q, start: 1d}
sinks:
  - {name: file, type: file, path: audit.jsonl}
  - {name: archive, type: archive, path: vault}
  - {name: syslog, type: syslog, address: "tcp://%s"}
  - {name: search, type: elasticsearch, urls: [%q], template: false}
  - {name: file-down, type: file, path: blocked/audit.jsonl}
  - {name: syslog-down, type: syslog, address: "relp://%s"}
  - {name: search-down, type: elasticsearch, urls: [%q]}
`

// The servers outlive the check, so a connection that the service leaves open shows too.
func TestNoGoroutineOutlivesTheService(t *testing.T) {
	const recent, old = 100, 200
	now, dir := time.Now().UTC().Truncate(time.Second), t.TempDir()
	api := harness.StartAPI(t, simulator.Options{})
	api.Add(simulator.Generate(1, recent, now.Add(-time.Hour), now)...)
	past := poller.Range{From: now.Add(-30 * harness.Day), To: now.Add(-2 * harness.Day)}
	api.Add(simulator.Generate(2, old, past.From, past.To)...)
	path := filepath.Join(dir, "config.yaml")
	require.NoError(t, os.WriteFile(path, fmt.Appendf(nil, leakConfig,
		api.URL(), api.TokenURL(), simulator.DefaultClientID, simulator.DefaultClientSecret,
		serveTCP(t, func(c net.Conn) { _, _ = io.Copy(io.Discard, c) }), serveHTTP(t, takeBulk),
		serveTCP(t, func(net.Conn) {}), serveHTTP(t, func(w http.ResponseWriter, _ *http.Request) { w.WriteHeader(http.StatusServiceUnavailable) }),
	), 0o600))
	require.NoError(t, os.WriteFile(filepath.Join(dir, "blocked"), nil, 0o600))
	before := goleak.IgnoreCurrent()

	loaded, err := config.Load(path)
	require.NoError(t, err)
	core, logs := observer.New(zap.InfoLevel)
	awaitLog := func(message string, times int) {
		harness.Await(t, "it logs "+message, func() bool { return logs.FilterMessageSnippet(message).Len() >= times })
	}
	s, err := service.Open(loaded, service.Log{Logger: zap.New(core), Level: zap.NewAtomicLevel()})
	require.NoError(t, err)
	ctx, stop := context.WithCancel(t.Context())
	defer stop()
	reloads, ended := make(chan os.Signal), make(chan error, 1)
	go func() { ended <- daemon.Run(ctx, s, daemon.Build{}, reloads) }()
	awaitLog("delivery fails", 3)

	reloads <- syscall.SIGHUP
	awaitLog("reloaded the config", 1)
	remote, err := control.Dial(ctx, loaded.StateDir)
	require.NoError(t, err)
	require.NotNil(t, remote)
	request := service.BackfillRequest{Selection: service.Selection{Range: past, RetryFor: 300 * time.Millisecond}}
	summary, err := remote.Backfill(ctx, request, func(progress.Update) {})
	require.NoError(t, err)
	assert.Equal(t, old, summary.Tenants[0].New)
	require.Len(t, summary.Sinks, 7)
	for _, sink := range summary.Sinks {
		assert.Equal(t, strings.HasSuffix(sink.Name, "-down"), sink.Error != "", "%+v", sink)
	}

	stop()
	require.NoError(t, <-ended)
	require.NoError(t, s.Close())
	goleak.VerifyNone(t, before)
}

func serveTCP(t *testing.T, serve func(net.Conn)) (address string) {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	require.NoError(t, err)
	t.Cleanup(func() { _ = listener.Close() })
	go func() {
		for {
			connection, err := listener.Accept()
			if err != nil {
				return
			}
			go func() {
				defer connection.Close()
				serve(connection)
			}()
		}
	}()
	return listener.Addr().String()
}

func serveHTTP(t *testing.T, serve http.HandlerFunc) (url string) {
	server := httptest.NewServer(serve)
	t.Cleanup(server.Close)
	return server.URL
}

func takeBulk(w http.ResponseWriter, r *http.Request) {
	body, _ := io.ReadAll(r.Body)
	items := strings.Repeat(`,{"create":{"status":201}}`, bytes.Count(body, []byte("\n"))/2)
	fmt.Fprintf(w, `{"items":[%s]}`, strings.TrimPrefix(items, ","))
}
