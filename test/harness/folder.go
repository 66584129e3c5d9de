package harness

import (
	"io/fs"
	"os"
	"testing"

	"github.com/stretchr/testify/require"
)

// FolderContent returns the content of every file below a folder, by its path within.
func FolderContent(t testing.TB, dir string) map[string]string {
	t.Helper()
	files, folder := map[string]string{}, os.DirFS(dir)
	require.NoError(t, fs.WalkDir(folder, ".", func(name string, entry fs.DirEntry, err error) error {
		if err != nil || entry.IsDir() {
			return err
		}
		content, err := fs.ReadFile(folder, name)
		files[name] = string(content)
		return err
	}))
	return files
}
