//go:build unix

package durable_test

import (
	"os"
	"path/filepath"
	"testing"

	"github.com/stretchr/testify/require"

	"auditshipper/internal/platform/durable"
	"auditshipper/internal/platform/durable/faultfs"
)

// writeUnsynced makes a file and its folders, and returns its path.
func writeUnsynced(t *testing.T, disk *faultfs.FS, name, content string) string {
	path := filepath.Join(disk.Root, name)
	require.NoError(t, os.MkdirAll(filepath.Dir(path), 0o700))
	file, err := disk.OpenFile(path, os.O_WRONLY|os.O_CREATE, 0o600)
	require.NoError(t, err)
	_, err = file.Write([]byte(content))
	require.NoError(t, err)
	require.NoError(t, file.Close())
	return path
}

func read(t *testing.T, path string) string {
	content, err := os.ReadFile(path)
	require.NoError(t, err)
	return string(content)
}

func TestPublishLeavesTheOldFileOrTheNewOne(t *testing.T) {
	publish := func(t *testing.T, faults ...faultfs.Fault) []faultfs.Call {
		disk := faultfs.New(t)
		final := writeUnsynced(t, disk, "state", "old")
		disk.Settle()
		draft := writeUnsynced(t, disk, "state.new", "new")
		disk.Inject(faults...)

		renamed, err := durable.Publish(disk, draft, final)
		calls := disk.Calls()
		require.Equal(t, len(faults) > 0, err != nil, "the error is %v", err)
		require.Equal(t, renamed, read(t, final) == "new")

		disk.CutPower()
		if err == nil {
			require.Equal(t, "new", read(t, final))
		} else {
			require.Equal(t, "old", read(t, final))
		}
		return calls
	}
	for _, fault := range faultfs.Every(publish(t)) {
		t.Run(fault.String(), func(t *testing.T) { publish(t, fault) })
	}
}

func TestPublishSyncsAllOfAFolderBeforeTheRename(t *testing.T) {
	disk := faultfs.New(t)
	writeUnsynced(t, disk, "parent/draft/a", "1")
	writeUnsynced(t, disk, "parent/draft/b/c", "2")
	disk.Inject()

	_, err := durable.Publish(disk, filepath.Join(disk.Root, "parent/draft"), filepath.Join(disk.Root, "parent/out"))

	require.NoError(t, err)
	require.Equal(t, "2", read(t, filepath.Join(disk.Root, "parent/out/b/c")))
	require.Equal(t, []faultfs.Call{
		{Op: faultfs.Sync, Nth: 1},    // a
		{Op: faultfs.Sync, Nth: 2},    // b/c
		{Op: faultfs.SyncDir, Nth: 1}, // b
		{Op: faultfs.SyncDir, Nth: 2}, // draft
		{Op: faultfs.Rename, Nth: 1},
		{Op: faultfs.SyncDir, Nth: 3}, // parent
		{Op: faultfs.SyncDir, Nth: 4}, // the root, since parent is new
	}, disk.Calls())
}
