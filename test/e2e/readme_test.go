package e2e_test

import (
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"auditshipper/test/harness"
)

func TestTheFirstHourOfTheREADMEWorksAsWritten(t *testing.T) {
	t.Parallel()
	readme, err := os.ReadFile("../../README.md")
	require.NoError(t, err)
	_, section, _ := strings.Cut(string(readme), "\n## The first hour\n")
	section, _, _ = strings.Cut(section, "\n## ")
	server, dir := harness.Launch(t, harness.Command(t, "demo", "--serve")), t.TempDir()
	server.Await("it has said how to begin", func() bool { return strings.Contains(server.Stdout(), "auditshipper run") })
	command := regexp.MustCompile(`(?m)^ *auditshipper ((?:[^#\n\\]|\\\n)*)`)

	for _, line := range command.FindAllStringSubmatch(section, -1) {
		if strings.TrimSpace(line[1]) == "init" {
			line = command.FindStringSubmatch(server.Stdout())
		}
		inFolder(t, dir, strings.Fields(strings.NewReplacer("'", "", `\`, "").Replace(line[1]))...).RequireExit(0)
	}

	page, err := os.ReadFile(filepath.Join(dir, "report.html"))
	require.NoError(t, err)
	assert.Regexp(t, `Each day that the export holds is as the given key sealed it.\s+It has \d sealed days`, string(page))
}
