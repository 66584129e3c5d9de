package export

import (
	"io/fs"
	"path/filepath"
	"strings"
	"syscall"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"auditshipper/internal/archive/disk"
	"auditshipper/internal/platform/durable"
)

// unsyncable is a file system on which one folder fails to sync.
type unsyncable struct {
	durable.OS
	dir string
	err error
}

func (u unsyncable) SyncDir(path string) error {
	if path == u.dir {
		return u.err
	}
	return u.OS.SyncDir(path)
}

func TestPublishingPassesOnlyOverAParentThatMayNotBeListed(t *testing.T) {
	publishWith := func(failing string, failure error) (out string, err error) {
		parent := t.TempDir()
		draft := disk.Writable(unsyncable{dir: filepath.Join(parent, failing), err: failure}, filepath.Join(parent, "draft"))
		require.NoError(t, draft.Create("day", strings.NewReader("events")))
		out = filepath.Join(parent, "out")
		return out, publish(draft, out)
	}

	out, err := publishWith(".", fs.ErrPermission)
	assert.NoError(t, err)
	assert.FileExists(t, filepath.Join(out, "day"))

	_, err = publishWith(".", syscall.EIO)
	assert.ErrorIs(t, err, syscall.EIO)

	out, err = publishWith("draft", fs.ErrPermission)
	assert.ErrorIs(t, err, fs.ErrPermission)
	assert.NoDirExists(t, out)
}
