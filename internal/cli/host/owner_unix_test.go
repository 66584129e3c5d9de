//go:build unix

package host

import (
	"os"
	"os/user"
	"path/filepath"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"auditshipper/test/harness"
)

func TestWhoRootBecomes(t *testing.T) {
	const image, other, staff = 65532, 61000, 50
	if _, err := user.LookupGroupId("50"); os.Geteuid() != 0 || err != nil {
		harness.Lacking(t, "root, to give files away, and Debian's group staff")
	}
	for name, c := range map[string]struct {
		owner, group int
		mode         os.FileMode
		files        map[string]int
		below        string
		want         int
	}{
		"the folder's owner":               {owner: other, group: image, mode: 0o700, want: other},
		"a new folder in someone's own":    {owner: other, group: image, mode: 0o770, below: "new"},
		"a volume that the service has":    {group: image, mode: 0o770, files: map[string]int{"config.yaml": 0, "state.db": other}, want: other},
		"a new volume":                     {group: image, mode: 0o770, files: map[string]int{"lost+found": 0}, want: image},
		"a new folder on a volume":         {group: image, mode: 0o770, files: map[string]int{"state": other}, below: "a/b", want: other},
		"a service that runs as root":      {group: image, mode: 0o770, files: map[string]int{"state.db": 0}},
		"a folder that the group may read": {group: image, mode: 0o750},
		"a folder that people share":       {group: staff, mode: 0o775, files: map[string]int{"notes": other}, below: "new"},
	} {
		dir := t.TempDir()
		require.NoError(t, os.Chown(dir, c.owner, c.group))
		require.NoError(t, os.Chmod(dir, c.mode))
		for file, owner := range c.files {
			require.NoError(t, os.WriteFile(filepath.Join(dir, file), nil, 0o600))
			require.NoError(t, os.Chown(filepath.Join(dir, file), owner, c.group))
		}
		uid, _ := ownerOf(filepath.Join(dir, c.below))
		assert.Equal(t, c.want, uid, name)
	}
}
