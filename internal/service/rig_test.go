package service

import (
	"context"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
	"go.uber.org/zap"

	"auditshipper/internal/aos/simulator"
	"auditshipper/internal/config"
	"auditshipper/test/harness"
)

// The entries that a rig's config is made of. A tenant's is given without its API.
const (
	contosoEntry = "name: contoso"
	fileEntry    = "{name: out, type: file, path: out.jsonl}"
	archiveEntry = "{name: vault, type: archive, path: vault}"
	// brokenEntry cannot write, since its folder is a file.
	brokenEntry = "{name: broken, type: file, path: config.yaml/out.jsonl}"
)

// rigRecords is how many records a rig's API starts with, over the last three days.
const rigRecords = 60

// rig is a service with a real state, which polls the simulator.
type rig struct {
	*testing.T
	service *Service
	api     *simulator.Server
	dir     string
}

func newRig(t *testing.T, sinks ...string) *rig {
	t.Parallel()
	r := &rig{T: t, api: harness.StartAPI(t, simulator.Options{}), dir: t.TempDir()}
	now := time.Now()
	r.api.Add(simulator.Generate(1, rigRecords, now.Add(-3*harness.Day), now.Add(-time.Hour))...)
	r.configure(contosoEntry, sinks...)
	r.open()
	t.Cleanup(func() { require.NoError(t, r.service.Close()) })
	return r
}

func (r *rig) path(name string) string { return filepath.Join(r.dir, name) }

// configure writes the config file, which takes effect at a restart or a reload.
func (r *rig) configure(tenant string, sinks ...string) {
	text := fmt.Sprintf("tenants: [{%s, api_url: %q, token_url: %q, client_id: %q, client_secret: %q, start: 4d}]\nsinks: [%s]\n",
		tenant, r.api.URL(), r.api.TokenURL(), simulator.DefaultClientID, simulator.DefaultClientSecret, strings.Join(sinks, ", "))
	require.NoError(r, os.WriteFile(r.path("config.yaml"), []byte(text), 0o600))
}

func (r *rig) open() {
	c, err := config.Load(r.path("config.yaml"))
	require.NoError(r, err)
	r.service, err = Open(c, Log{Logger: zap.NewNop(), Level: zap.NewAtomicLevel()})
	require.NoError(r, err)
}

func (r *rig) restartWith(tenant string, sinks ...string) {
	require.NoError(r, r.service.Close())
	r.configure(tenant, sinks...)
	r.open()
}

// once collects and delivers, and requires that nothing fails.
func (r *rig) once() Summary {
	summary, err := r.service.Once(r.Context(), false, harness.MaxWait, nil)
	require.NoError(r, err)
	require.True(r, summary.Done(), "%+v", summary)
	return summary
}

// onceFailing collects and delivers, and gives up a sink at its first failure.
func (r *rig) onceFailing() Summary {
	summary, err := r.service.Once(r.Context(), false, 0, nil)
	require.NoError(r, err)
	require.False(r, summary.Done())
	return summary
}

// startDaemon starts a routine that only hands over each of its runs.
func (r *rig) startDaemon() <-chan Run {
	runs := make(chan Run, 10)
	require.NoError(r, r.service.StartRoutine(func(ctx context.Context, run Run) {
		runs <- run
		<-ctx.Done()
	}))
	r.Cleanup(r.service.StopRoutine)
	return runs
}

// shipped returns what a file sink has written.
func (r *rig) shipped(name string) []harness.Event {
	content, err := os.ReadFile(r.path(name))
	if !os.IsNotExist(err) {
		require.NoError(r, err)
	}
	return harness.ParseEvents(r.T, content)
}

// receiver is a webhook that rejects every request which contains some text.
type receiver struct {
	entry string

	mu       sync.Mutex
	rejected string
	taken    []byte
}

func newReceiver(t *testing.T, rejected string) *receiver {
	hook := &receiver{rejected: rejected}
	server := httptest.NewServer(hook)
	t.Cleanup(server.Close)
	hook.entry = fmt.Sprintf("{name: hook, type: webhook, url: %q, reject_statuses: [422]}", server.URL)
	return hook
}

func (h *receiver) ServeHTTP(w http.ResponseWriter, request *http.Request) {
	body, err := io.ReadAll(request.Body)
	h.mu.Lock()
	defer h.mu.Unlock()
	switch {
	case err != nil:
		w.WriteHeader(http.StatusInternalServerError)
	case h.rejected != "" && strings.Contains(string(body), h.rejected):
		w.WriteHeader(http.StatusUnprocessableEntity)
	default:
		h.taken = append(h.taken, body...)
	}
}

func (h *receiver) takeEverything() {
	h.mu.Lock()
	defer h.mu.Unlock()
	h.rejected = ""
}

func (h *receiver) events(t *testing.T) []harness.Event {
	h.mu.Lock()
	defer h.mu.Unlock()
	return harness.ParseEvents(t, h.taken)
}
