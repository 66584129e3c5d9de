package faultfs

import (
	"os"
	"path/filepath"
	"syscall"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"auditshipper/internal/platform/durable"
)

func create(t *testing.T, disk *FS, name, text string) durable.File {
	t.Helper()
	file, err := disk.OpenFile(filepath.Join(disk.Root, name), os.O_RDWR|os.O_CREATE, 0o600)
	require.NoError(t, err)
	t.Cleanup(func() { assert.NoError(t, file.Close()) })
	_, err = file.Write([]byte(text))
	require.NoError(t, err)
	return file
}

func contents(t *testing.T, disk *FS) map[string]string {
	t.Helper()
	entries, err := os.ReadDir(disk.Root)
	require.NoError(t, err)
	found := map[string]string{}
	for _, entry := range entries {
		text, err := os.ReadFile(filepath.Join(disk.Root, entry.Name()))
		require.NoError(t, err)
		found[entry.Name()] = string(text)
	}
	return found
}

func TestPowerCutKeepsOnlyWhatWasSynced(t *testing.T) {
	disk := New(t)
	kept := create(t, disk, "kept", "safe")
	require.NoError(t, kept.Sync())
	require.NoError(t, create(t, disk, "removed", "back").Sync())
	create(t, disk, "hollow", "gone")
	require.NoError(t, disk.SyncDir(disk.Root))
	_, err := kept.Write([]byte(" gone"))
	require.NoError(t, err)
	require.NoError(t, create(t, disk, "nameless", "gone").Sync())
	require.NoError(t, disk.Rename(disk.Root+"/kept", disk.Root+"/renamed"))
	require.NoError(t, disk.Remove(disk.Root+"/removed"))
	require.NoError(t, disk.Mkdir(disk.Root+"/folder", 0o700))

	disk.CutPower()
	assert.Equal(t, map[string]string{"kept": "safe", "removed": "back", "hollow": ""}, contents(t, disk))
	assert.ErrorIs(t, kept.Sync(), ErrKilled)
}

func TestFailedSyncLosesBytesUntilTheyAreWrittenAgain(t *testing.T) {
	disk := New(t)
	file := create(t, disk, "a", "abcd")
	require.NoError(t, disk.SyncDir(disk.Root))
	disk.Inject(Fault{Call: Call{Sync, 1}, Effect: NoSpace})
	require.ErrorIs(t, file.Sync(), syscall.ENOSPC)
	_, err := file.WriteAt([]byte("ab"), 0)
	require.NoError(t, err)
	require.NoError(t, file.Sync())
	assert.Equal(t, "abcd", contents(t, disk)["a"])
	disk.CutPower()
	assert.Equal(t, "ab\x00\x00", contents(t, disk)["a"])
}

func TestTruncateCanFailAndLastsOnlyOnceSynced(t *testing.T) {
	for synced, want := range map[bool]string{false: "abcd", true: "ab"} {
		disk := New(t)
		file := create(t, disk, "a", "abcd")
		disk.Settle()
		disk.Inject(Fault{Call: Call{Truncate, 1}, Effect: Fail})
		require.ErrorIs(t, file.Truncate(1), syscall.EIO)
		require.NoError(t, file.Truncate(2))
		assert.Equal(t, "ab", contents(t, disk)["a"])
		if synced {
			require.NoError(t, file.Sync())
		}
		disk.CutPower()
		require.ErrorIs(t, file.Truncate(0), ErrKilled)
		assert.Equal(t, want, contents(t, disk)["a"])
	}
}

func TestKillInsideAWrite(t *testing.T) {
	for effect, want := range map[Effect]string{Kill: "01234567", PowerCut: ""} {
		disk := New(t)
		file := create(t, disk, "a", "")
		disk.Settle()
		disk.Inject(Fault{Call: Call{Write, 1}, Effect: effect, Short: true})
		n, err := file.Write([]byte("0123456789"))
		require.ErrorIs(t, err, ErrKilled)
		assert.Equal(t, 8, n)
		require.ErrorIs(t, disk.Remove(disk.Root+"/a"), ErrKilled)
		disk.Restart()
		assert.Equal(t, want, contents(t, disk)["a"])
	}
}

func TestOnlyTheNthCallFails(t *testing.T) {
	disk := New(t)
	create(t, disk, "a", "")
	disk.Inject(Fault{Call: Call{Rename, 2}, Effect: Fail}, Fault{Call: Call{Remove, 1}, Effect: Fail})
	require.NoError(t, disk.Rename(disk.Root+"/a", disk.Root+"/b"))
	require.ErrorIs(t, disk.Rename(disk.Root+"/b", disk.Root+"/c"), syscall.EIO)
	require.ErrorIs(t, disk.Remove(disk.Root+"/b"), syscall.EIO)
	require.NoError(t, disk.Remove(disk.Root+"/b"))
	assert.Equal(t, []Call{{Rename, 1}, {Rename, 2}, {Remove, 1}, {Remove, 2}}, disk.Calls())
}
