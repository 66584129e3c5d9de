package e2e_test

import (
	"io/fs"
	"os"
	"path/filepath"
	"syscall"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"auditshipper/test/harness"
)

func TestRootLeavesNothingOfItsOwnOnAnFSGroupVolume(t *testing.T) {
	const service = 65532
	if os.Geteuid() != 0 {
		harness.Lacking(t, "root, to act as another user")
	}
	m := newMirrored(t, "", "")
	require.NoError(t, os.Chmod(filepath.Dir(m.Dir), 0o755))
	require.NoError(t, os.Chmod(m.Dir, 0o755))
	volumes := []string{m.Path("state"), m.Path("vault"), m.Path("logs")}
	m.Config.Sinks[0].Path = "logs/out.jsonl"
	for _, volume := range volumes {
		require.NoError(t, os.Mkdir(volume, 0o700))
		require.NoError(t, os.Chown(volume, 0, service))
		require.NoError(t, os.Chmod(volume, 0o770|fs.ModeSetgid))
	}

	m.Once()
	m.Populate(2, 10)
	m.Backfill(m.Ago(harness.History), m.Now)
	m.audit("restore", mirrorURL, m.Path("logs/restored")).RequireExit(0)

	files := 0
	for _, volume := range volumes {
		require.NoError(t, filepath.Walk(volume, func(path string, info fs.FileInfo, err error) error {
			if err == nil && path != volume {
				files++
				assert.EqualValues(t, service, info.Sys().(*syscall.Stat_t).Uid, path)
			}
			return err
		}))
	}
	assert.Greater(t, files, 20)
}
