package file

import (
	"os"
	"path/filepath"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"go.uber.org/zap"

	"auditshipper/internal/config/setting"
	"auditshipper/internal/sinks"
	"auditshipper/internal/sinks/sinktest"
)

func configure(t *testing.T, dir, yaml string) (sinks.Target, error) {
	t.Helper()
	block, err := setting.Parse(filepath.Join(dir, "config.yaml"), yaml)
	require.NoError(t, err)
	target := Configure(block)
	return target, block.Finish()
}

func openConfigured(t *testing.T, dir, yaml string) sinks.Sink {
	t.Helper()
	target, err := configure(t, dir, yaml)
	require.NoError(t, err)
	opened, err := target.Open(sinks.Env{Log: zap.NewNop()})
	require.NoError(t, err)
	t.Cleanup(func() { assert.NoError(t, opened.Close()) })
	return opened
}

func read(t *testing.T, path string) string {
	t.Helper()
	content, err := os.ReadFile(path)
	require.NoError(t, err)
	return string(content)
}

func TestConfigMistakes(t *testing.T) {
	dir := t.TempDir()
	require.NoError(t, os.Mkdir(filepath.Join(dir, "logs"), 0o700))
	for yaml, want := range map[string]string{
		"format: raw":              "path: missing",
		"path: a-%H.log":           `"%H" has no meaning`,
		"path: a%":                 `"%" has no meaning`,
		"path: a-{tennant}":        `"{tennant}" has no meaning`,
		"path: logs":               `is a folder; add a file's name, such as "logs/audit.jsonl"`,
		"path: new/%Y/":            "is a folder",
		"path: new/..":             "is a folder",
		"{path: a, format: jsonl}": `the nearest is "json"`,
	} {
		_, err := configure(t, dir, yaml)
		assert.ErrorContains(t, err, want, yaml)
	}
}

func TestClaim(t *testing.T) {
	for path, want := range map[string]string{
		`"-"`:             sinks.Stdout,
		"/dev/stdout":     sinks.Stdout,
		"./-":             "/config/-",
		"a/../b-%Y.jsonl": "/config/b-%Y.jsonl",
		"/logs//a.jsonl":  "/logs/a.jsonl",
	} {
		target, err := configure(t, "/config", "path: "+path)
		require.NoError(t, err)
		assert.Equal(t, want, target.Claim)
	}
}

func TestPatternAppliesToTheUsersPartOnly(t *testing.T) {
	dir := filepath.Join(t.TempDir(), "%Y {tenant} 5%")
	opened := openConfigured(t, dir, `{path: "{tenant}/%Y/%m-%d.100%%d", format: RAW}`)
	late, early := `{"actionTime":"2024-02-29T23:30:00-01:00"}`, `{"actionTime":"2024-02-29T23:30:00Z"}`
	require.NoError(t, opened.Write(t.Context(), sinktest.Batch(
		sinktest.Event("a", late, 1), sinktest.Event("b", late, 1), sinktest.Event("a", early, 1), sinktest.Event("a", late, 2),
	)))
	assert.Equal(t, late+"\n"+late+"\n", read(t, dir+"/a/2024/03-01.100%d"))
	assert.Equal(t, early+"\n", read(t, dir+"/a/2024/02-29.100%d"))
	assert.Equal(t, late+"\n", read(t, dir+"/b/2024/03-01.100%d"))
}
