package archive_test

import (
	"fmt"
	"path/filepath"
	"slices"
	"sync/atomic"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
	"go.uber.org/zap"

	"auditshipper/internal/aos"
	"auditshipper/internal/aos/simulator"
	"auditshipper/internal/audit"
	"auditshipper/internal/checkpoint"
	"auditshipper/internal/config"
	"auditshipper/internal/poller"
	archivesink "auditshipper/internal/sinks/archive"
	"auditshipper/internal/sinks/sinktest"
	"auditshipper/test/harness"
)

const day = 24 * time.Hour

// rig is a real state, and a folder for an archive.
type rig struct {
	*testing.T
	store         *checkpoint.Store
	stateDir, dir string
	tenants       []*poller.Poller
	// hurried is the last end of the spool that a manager has waited for.
	hurried atomic.Uint64
}

func newRig(t *testing.T) *rig {
	r := &rig{T: t, stateDir: t.TempDir(), dir: filepath.Join(t.TempDir(), "archive")}
	var err error
	r.store, err = checkpoint.Open(r.stateDir, zap.NewNop())
	require.NoError(t, err)
	t.Cleanup(func() { require.NoError(t, r.store.Close()) })
	_, err = r.store.UpdateTenant(sinktest.Tenant, func(t *checkpoint.Tenant) { t.Names = []string{sinktest.Tenant} })
	require.NoError(t, err)
	return r
}

// manager returns the sink "vault" as a restart would make it, with these further keys.
func (r *rig) manager(keys string) *archivesink.Manager {
	target, err := sinktest.Configure(r.T, archivesink.Configure, "name: vault\npath: "+r.dir+"\n"+keys)
	require.NoError(r, err)
	neverRenamed := func(poller.Tenant) ([]string, error) { return nil, nil }
	m := archivesink.NewGroup(r.store, r.stateDir, r.tenants, neverRenamed).Add(target.Archive.(archivesink.Settings), func(end uint64) { r.hurried.Store(end) }, zap.NewNop())
	r.Cleanup(func() { require.NoError(r, m.Close()) })
	return m
}

// collectAndSettle gives the sink a tenant with these records, and reads them often enough
// for their days to settle. It returns the events, oldest first, and leaves them in the backlog.
func (r *rig) collectAndSettle(records ...simulator.Record) []audit.Event {
	api := harness.StartAPI(r.T, simulator.Options{})
	api.Add(records...)
	c, err := config.ParseOffline(filepath.Join(r.stateDir, "config.yaml"), fmt.Sprintf(
		"tenants: [{name: contoso, api_url: %q, token_url: %q, client_id: %q, client_secret: %q, start: 14d}]\nsinks: [{name: vault, type: archive, path: %q}]",
		api.URL(), api.TokenURL(), simulator.DefaultClientID, simulator.DefaultClientSecret, r.dir))
	require.NoError(r, err)
	pool := aos.NewPool(c.MaxRequests)
	defer pool.Close()
	p := poller.New(c.Tenants[0], pool, r.store, poller.NewGate(r.store, c.SpoolMaxSize, zap.NewNop()), zap.NewNop())
	r.tenants = []*poller.Poller{p}
	for range 2 {
		_, err := p.Once(r.Context(), true, poller.Options{})
		require.NoError(r, err)
	}
	var backlog checkpoint.Batch
	require.NoError(r, r.store.Read("vault", len(records), 1<<20, &backlog))
	require.Len(r, backlog.Events, len(records))
	slices.SortFunc(backlog.Events, func(a, b audit.Event) int { return a.Time.Compare(b.Time) })
	return backlog.Events
}
