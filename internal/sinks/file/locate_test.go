package file

import (
	"os"
	"path/filepath"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"auditshipper/internal/sinks"
)

func TestLocateNamesOnlyTheTenantsOwnFiles(t *testing.T) {
	dir := filepath.Join(t.TempDir(), "[logs]")
	for _, name := range []string{"contoso/a.jsonl", "2024/contoso-10.jsonl", "contoso-eu-2024.jsonl"} {
		require.NoError(t, os.MkdirAll(filepath.Dir(filepath.Join(dir, name)), 0o700))
		require.NoError(t, os.WriteFile(filepath.Join(dir, name), nil, 0o600))
	}
	for text, want := range map[string]sinks.Location{
		"{tenant}/%Y.jsonl":    {Path: "contoso", Own: true, Checked: true, Found: true},
		"%Y/{tenant}-%m.jsonl": {Path: "????/contoso-??.jsonl", Own: true, Checked: true, Found: true},
		"{tenant}-%Y.jsonl":    {Path: "contoso-????.jsonl", Own: true, Checked: true},
		"all-%d%%.jsonl":       {Path: "all-??%.jsonl"},
	} {
		path, err := parsePattern(dir, text)
		require.NoError(t, err)
		want.Path = filepath.Join(dir, want.Path)

		assert.Equal(t, want, path.locate("contoso"), text)
	}
}
