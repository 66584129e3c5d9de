package archive

import (
	"path/filepath"
	"testing"

	"github.com/stretchr/testify/require"
	"go.uber.org/zap"

	"auditshipper/internal/checkpoint"
	"auditshipper/internal/poller"
	"auditshipper/internal/sinks/sinktest"
)

// rig is a real state, and a folder for an archive.
type rig struct {
	*testing.T
	store         *checkpoint.Store
	stateDir, dir string
	tenants       []*poller.Poller
}

func newRig(t *testing.T) *rig {
	r := &rig{T: t, stateDir: t.TempDir(), dir: filepath.Join(t.TempDir(), "archive")}
	var err error
	r.store, err = checkpoint.Open(r.stateDir, zap.NewNop())
	require.NoError(t, err)
	t.Cleanup(func() { require.NoError(t, r.store.Close()) })
	return r
}

// manager returns the sink "vault" as a restart would make it, with these further keys.
func (r *rig) manager(keys string) *Manager {
	target, err := sinktest.Configure(r.T, Configure, "path: "+r.dir+"\n"+keys)
	require.NoError(r, err)
	neverRenamed := func(poller.Tenant) ([]string, error) { return nil, nil }
	m := NewGroup(r.store, r.stateDir, r.tenants, neverRenamed).Add("vault", target.Archive.(Settings), zap.NewNop())
	r.Cleanup(func() { require.NoError(r, m.Close()) })
	return m
}
