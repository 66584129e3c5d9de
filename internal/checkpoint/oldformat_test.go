package checkpoint

import (
	"bytes"
	"fmt"
	"os"
	"path/filepath"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"go.uber.org/zap"
)

// oldState is a closed rig with a copy of a released state, and that state's bytes.
func oldState(t *testing.T, fixture string) (*rig, []byte) {
	r := &rig{t: t, dir: t.TempDir()}
	require.NoError(t, os.CopyFS(r.dir, os.DirFS("../../test/e2e/testdata/"+fixture+"/state")))
	t.Cleanup(r.shut)
	return r, r.content()
}

func (r *rig) names() (names []string) {
	entries, err := os.ReadDir(r.dir)
	require.NoError(r.t, err)
	for _, entry := range entries {
		names = append(names, entry.Name())
	}
	return names
}

func TestOnlyOpenMigratesAndItKeepsTheOldFile(t *testing.T) {
	for fixture, format := range map[string]int{"format-1": 1, "format-2": 2, "format-2-held-back": 2} {
		t.Run(fixture, func(t *testing.T) {
			r, old := oldState(t, fixture)
			t.Setenv("TMPDIR", filepath.Join(r.dir, "absent"))
			var err error
			r.Store, err = OpenToLook(r.dir, zap.NewNop())
			require.NoError(t, err)
			assert.Equal(t, format, r.Format())
			require.NoError(t, r.Lost())
			r.assertRefused(ErrLocked)
			looked, err := r.Tenants()
			require.NoError(t, err)
			r.makeWasteful() // Compaction must not move the copy into place.
			assert.Equal(t, []string{FileName}, r.names())
			r.shut()
			require.True(t, bytes.Equal(old, r.content()), "looking changed the file")

			kept := fmt.Sprintf("%s.format-%d", r.file(), format)
			require.NoError(t, os.WriteFile(kept, []byte("from an earlier upgrade"), 0o600))
			require.NoError(t, os.WriteFile(r.file()+".new", old[:100], 0o600)) // A crash cut this copy short.
			r.reopen()
			assert.Equal(t, FormatVersion, r.Format())
			require.NoError(t, r.Lost())
			migrated, err := r.Tenants()
			require.NoError(t, err)
			assert.Equal(t, migrated, looked)
			r.reopen()
			assert.Equal(t, []string{FileName, filepath.Base(kept)}, r.names())
			copied, err := os.ReadFile(kept)
			require.NoError(t, err)
			assert.True(t, bytes.Equal(old, copied))
		})
	}
}

func TestCurrentStateIsNeverCopied(t *testing.T) {
	r, _ := closedState(t)
	var err error
	r.Store, err = OpenToLook(r.dir, zap.NewNop())
	require.NoError(t, err)
	assert.Equal(t, FormatVersion, r.Format())
	r.drain("a")

	r.reopen()
	assert.Empty(t, r.drain("a"))
	assert.Equal(t, []string{FileName}, r.names())
}
