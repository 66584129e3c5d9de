//go:build linux

package crash_test

import (
	"bytes"
	"os"
	"path/filepath"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"auditshipper/test/harness"
)

func TestOldStateOnAFullDiskIsReadButNotMigrated(t *testing.T) {
	t.Parallel()
	d := newSmallDisk(t, stateFolder)
	old, err := os.ReadFile("../e2e/testdata/format-2-held-back/state/state.db")
	require.NoError(t, err)
	d.WriteFile(harness.StateFile, old)
	d.fill(someRoom)

	assert.Contains(t, d.Run("accept", "--tenant", "contoso").RequireExit(1).Stderr, noSpace)
	d.Run("status").RequireExit(0)
	command := d.Command("status")
	command.Env = append(command.Environ(), "TMPDIR="+d.Path(stateFolder))
	assert.Contains(t, d.Launch(command).Wait().RequireExit(1).Stderr, "set TMPDIR")

	assert.True(t, bytes.Equal(old, d.ReadFile(harness.StateFile)))
	left, err := filepath.Glob(d.Path(harness.StateFile) + ".*")
	require.NoError(t, err)
	assert.Empty(t, left)

	d.makeRoom()
	d.Run("accept", "--tenant", "contoso").RequireExit(0)
	assert.True(t, bytes.Equal(old, d.ReadFile(harness.StateFile+".format-2")))
}
