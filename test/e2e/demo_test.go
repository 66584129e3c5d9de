package e2e_test

import (
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"syscall"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"auditshipper/test/harness"
)

// demoOutput returns the path and the events of the one file that a demo ships to.
func demoOutput(t *testing.T, dir string) (string, []harness.Event) {
	t.Helper()
	paths, err := filepath.Glob(filepath.Join(dir, "*.jsonl"))
	require.NoError(t, err)
	require.Len(t, paths, 1)
	content, err := os.ReadFile(paths[0])
	require.NoError(t, err)
	return paths[0], harness.ParseEvents(t, content)
}

func TestDemoNeedsNoArguments(t *testing.T) {
	t.Parallel()
	assert.Regexp(t, `(?i)simulat`, harness.Run(t, "demo").RequireExit(0).Stdout)
}

func TestDemoShipsAndSaysWhere(t *testing.T) {
	t.Parallel()
	dir := filepath.Join(t.TempDir(), "new")

	result := harness.Run(t, "demo", "--dir", dir).RequireExit(0)

	path, events := demoOutput(t, dir)
	ids := map[string]bool{}
	for _, event := range events {
		ids[event.ID] = true
	}
	assert.Contains(t, result.Stdout, path)
	assert.Regexp(t, `@[a-z.]*example\.`, result.Stdout, "it shows some records")
	assert.Regexp(t, `\nu-[0-9a-f]{16} +Delete Backup +u-[0-9a-f]{16} +(\S+\.0|2001:db8::)\n`, result.Stdout, "it shows a masked event")
	assert.Greater(t, len(events), 100)
	assert.Equal(t, len(events), len(ids), "events share an id")
}

func TestDemoSealsAndCatchesItsOwnTampering(t *testing.T) {
	t.Parallel()
	dir := t.TempDir()

	shown := harness.Run(t, "demo", "--dir", dir).RequireExit(0).Stdout

	assert.Regexp(t, `(?s)\nOK: .*given key.*is sealed.*\nchanged: .*\nFAILED`, shown)
	assert.LessOrEqual(t, strings.Count(shown, "\n"), 24, "it fits one screen")
	// What it shows as commands works, and the byte is back.
	for _, line := range regexp.MustCompile(`(?m)^\$ auditshipper ((?:search|verify) [^|\n]*)`).FindAllStringSubmatch(shown, -1) {
		inFolder(t, dir, strings.Fields(strings.ReplaceAll(line[1], "'", ""))...).RequireExit(0)
	}
}

func TestDemoServeWritesAConfigThatWorks(t *testing.T) {
	t.Parallel()
	dir := t.TempDir()
	config := filepath.Join(dir, "config.yaml")
	server := harness.Launch(t, harness.Command(t, "demo", "--serve", "--dir", dir))
	server.Await("it names its config", func() bool { return strings.Contains(server.Stdout(), config) })

	summary := harness.Run(t, "once", "--json", "--config", config).RequireExit(0).Summary()

	_, events := demoOutput(t, dir)
	assert.Greater(t, len(events), 100)
	assert.GreaterOrEqual(t, len(events), summary.New())
	requirePromptStop(t, server, syscall.SIGINT)
}
