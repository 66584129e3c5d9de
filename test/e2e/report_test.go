package e2e_test

import (
	"os"
	"path/filepath"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"auditshipper/test/harness"
)

func TestVerifyWritesAPageWhetherItPassesOrFails(t *testing.T) {
	t.Parallel()
	dir, path := mixedArchive(t), filepath.Join(t.TempDir(), "report.html")
	page := func(code int) string {
		result := harness.Run(t, "verify", dir, "--json", "--html", path).RequireExit(code)
		text, err := os.ReadFile(path)
		require.NoError(t, err)
		assert.Contains(t, string(text), harness.Decode[struct{ Head string }](result).Head)
		return string(text)
	}

	assert.Regexp(t, `(?s)OK: no fault.*3 unsealed days.*contoso.*○<br>3<.*fabrikam`, page(0))

	require.NoError(t, os.Remove(harness.ArchiveFiles(t, dir)[0]))
	assert.Regexp(t, `(?s)FAILED: 1 fault.*removed.*2026-03-01.jsonl.zst.*✗<br>`, page(1))
}

func TestAPageMayNotSpoilTheArchive(t *testing.T) {
	t.Parallel()
	dir := mixedArchive(t)
	links := t.TempDir()
	require.NoError(t, os.Symlink(dir, filepath.Join(links, "folder")))
	require.NoError(t, os.Symlink(filepath.Join(dir, "manifest.jsonl"), filepath.Join(links, "file.html")))
	require.NoError(t, os.Symlink(filepath.Join(dir, "new.html"), filepath.Join(links, "dangling.html")))
	for path, says := range map[string]string{
		filepath.Join(links, "folder", "report.html"): "name one outside it",
		filepath.Join(links, "file.html"):             "name one outside it",
		filepath.Join(links, "dangling.html"):         "a link that leads nowhere",
		filepath.Join(dir, "contoso", "report.html"):  "name one outside it",
		filepath.Join(dir, "absent", "report.html"):   "a folder that exists",
		"": "the name of a file",
	} {
		assert.Contains(t, harness.Run(t, "verify", dir, "--html", path).RequireExit(64).Stderr, says)
	}
	harness.Run(t, "verify", dir).RequireExit(0)
}
