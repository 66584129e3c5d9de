package harness

import (
	"io/fs"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/klauspost/compress/zstd"
	"github.com/stretchr/testify/require"
)

// ArchiveFiles lists an archive's data files, oldest first for each tenant.
func ArchiveFiles(t testing.TB, dir string) (paths []string) {
	t.Helper()
	require.NoError(t, filepath.WalkDir(dir, func(path string, _ fs.DirEntry, err error) error {
		if strings.HasSuffix(path, ".jsonl.zst") {
			paths = append(paths, path)
		}
		return err
	}))
	return paths
}

// ArchivedEvents reads an archive as any zstd reader would, with no help from the product.
func ArchivedEvents(t testing.TB, dir string) (events []Event) {
	t.Helper()
	decoder, err := zstd.NewReader(nil)
	require.NoError(t, err)
	defer decoder.Close()
	for _, path := range ArchiveFiles(t, dir) {
		content, err := os.ReadFile(path)
		require.NoError(t, err)
		lines, err := decoder.DecodeAll(content, nil)
		require.NoError(t, err, path)
		events = append(events, ParseEvents(t, lines)...)
	}
	return events
}
