package setting

import (
	"os"
	"path/filepath"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

func TestPathsOfOtherShellsAndSystems(t *testing.T) {
	t.Setenv("HOME", "/home/ann")
	for _, c := range []struct{ path, exists, want, says string }{
		{path: "~/logs/a", want: "/home/ann/logs/a"},
		{path: "~", want: "/home/ann"},
		{path: "~a.bak", want: "~a.bak"},
		{path: "./~/a", want: "~/a"},
		{path: `/mnt/a\x2db`, want: `/mnt/a\x2db`},
		{path: "~/a", exists: "~/a", want: "~/a"},
		{path: `D:\out\a`, exists: `D:\out\a`, want: `D:\out\a`},
		{path: `out/x\{tenant}-%Y`, exists: `out/x\contoso-2026`, want: `out/x\{tenant}-%Y`},
		{path: `D:\out\a`, exists: `D:\out\b`, says: "a Windows path"},
		{path: `D:/out/a`, says: "a Windows path"},
		{path: `\\server\share\a`, says: "a Windows path"},
		{path: `.\out\a`, says: "a Windows path"},
		{path: "~bo/a", says: "write the whole path"},
	} {
		dir := t.TempDir()
		if c.exists != "" {
			require.NoError(t, os.MkdirAll(filepath.Join(dir, c.exists), 0o700))
		}
		b, err := Parse(filepath.Join(dir, "c.yaml"), "path: '"+c.path+"'")
		require.NoError(t, err)
		got := b.Path("path", "")
		if c.says != "" {
			assert.ErrorContains(t, b.Finish(), c.says, c.path)
			continue
		}
		if !filepath.IsAbs(c.want) {
			c.want = filepath.Join(dir, c.want)
		}
		assert.Equal(t, c.want, got)
		assert.NoError(t, b.Finish())
		assert.Equal(t, c.exists != "", len(b.Warnings()) > 0, c.path)
	}
}
