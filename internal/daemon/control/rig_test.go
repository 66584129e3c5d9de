package control

import (
	"fmt"
	"os"
	"path/filepath"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
	"go.uber.org/zap"

	"auditshipper/internal/aos/simulator"
	"auditshipper/internal/audit"
	"auditshipper/internal/checkpoint"
	"auditshipper/internal/config"
	"auditshipper/internal/poller"
	"auditshipper/internal/service"
	"auditshipper/internal/sinks/sinktest"
	"auditshipper/test/harness"
)

const rigConfig = `
tenants:
  - {name: contoso, api_url: %q, token_url: %q, client_id: %q, client_secret: %q, start: 1d}
sinks:
  - {name: out, type: file, path: out.jsonl}
  - {name: vault, type: archive, path: vault}
`

const (
	records        = 30
	rejectedRecord = `{"comment":"<a> & <b>"}`
)

// rig is a service with a real state, which polls the simulator.
type rig struct {
	*testing.T
	service *service.Service
	archive string
	// history holds all of the API's records.
	history service.Selection
}

func newRig(t *testing.T) *rig {
	t.Parallel()
	dir, now := t.TempDir(), time.Now().UTC().Truncate(time.Second)
	past := poller.Range{From: now.Add(-5 * harness.Day), To: now.Add(-2 * harness.Day)}
	api := harness.StartAPI(t, simulator.Options{})
	api.Add(simulator.Generate(1, records, past.From, past.To)...)
	path := filepath.Join(dir, "config.yaml")
	text := fmt.Appendf(nil, rigConfig, api.URL(), api.TokenURL(), simulator.DefaultClientID, simulator.DefaultClientSecret)
	require.NoError(t, os.WriteFile(path, text, 0o600))
	c, err := config.Load(path)
	require.NoError(t, err)

	r := &rig{T: t, archive: filepath.Join(dir, "vault"), history: service.Selection{Range: past, RetryFor: harness.MaxWait}}
	r.open(c)
	t.Cleanup(func() { require.NoError(t, r.service.Close()) })
	return r
}

func (r *rig) open(c *config.Config) {
	var err error
	r.service, err = service.Open(c, service.Log{Logger: zap.NewNop(), Level: zap.NewAtomicLevel()})
	require.NoError(r, err)
}

// leaveDeadLetters gives one to each sink, and one to the sink "removed", which the config lacks.
func (r *rig) leaveDeadLetters() {
	c := r.service.Config()
	require.NoError(r, r.service.Close())
	store, err := checkpoint.Open(c.StateDir, zap.NewNop())
	require.NoError(r, err)
	event := sinktest.Event("contoso", rejectedRecord, 1)
	for _, sink := range []string{"out", "vault", "removed"} {
		var batch checkpoint.Batch
		require.NoError(r, store.Enqueue(sink, []audit.Event{event}))
		require.NoError(r, store.Read(sink, 1, 1<<20, &batch))
		require.NoError(r, store.Acknowledge(&batch, []checkpoint.DeadLetter{{Event: event, Reason: "rejected"}}))
	}
	require.NoError(r, store.Close())
	r.open(c)
}

func (r *rig) serve(reload func() error) *Client {
	stop, err := Serve(r.service, reload)
	require.NoError(r, err)
	r.Cleanup(stop)
	return r.dial()
}

func (r *rig) dial() *Client {
	client, err := Dial(r.Context(), r.service.Config().StateDir)
	require.NoError(r, err)
	require.NotNil(r, client)
	return client
}
