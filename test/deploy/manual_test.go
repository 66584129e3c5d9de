package deploy_test

import (
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"auditshipper/test/docs"
	"auditshipper/test/harness"
)

func TestTheInstalledManualsLinksHold(t *testing.T) {
	t.Parallel()
	root := t.TempDir()
	run(t, "dpkg", "--extract", packageFile(t, newVersion, "deb"), root)

	faults, err := docs.Faults(os.DirFS(root + "/usr/share/doc/auditshipper"))
	require.NoError(t, err)
	assert.Empty(t, faults)
}

func TestEachManPageHasItsCommandsFlagsAndExamples(t *testing.T) {
	t.Parallel()
	need(t, "mandoc")
	dir := t.TempDir()
	harness.Run(t, "man", dir).RequireExit(0)
	overstrike := regexp.MustCompile(".\b")

	var check func(words ...string)
	check = func(words ...string) {
		file := filepath.Join(dir, strings.Join(append([]string{"auditshipper"}, words...), "-")+".1")
		assert.Empty(t, run(t, "mandoc", "-Tlint", "-Wwarning", file))
		page := overstrike.ReplaceAllString(run(t, "mandoc", "-Tutf8", file), "")
		help := harness.Run(t, append(words, "--help")...).RequireExit(0).Stdout
		assert.Subset(t, matches(`(--[a-z-]+)`, page), matches(`(?m)^ +(?:-\w, )?(--[a-z-]+)`, help), file)
		_, examples, _ := strings.Cut(help, "Examples:\n")
		examples, _, _ = strings.Cut(examples, "\n\n")
		for line := range strings.Lines(examples) {
			assert.Contains(t, page, strings.TrimSpace(line), file)
		}
		_, commands, _ := strings.Cut(help, "Available Commands:\n")
		commands, _, _ = strings.Cut(commands, "\n\n")
		for _, name := range matches(`(?m)^  (\S+)`, commands) {
			if name != "help" {
				check(append(words, name)...)
			}
		}
	}
	check()
	assert.FileExists(t, filepath.Join(dir, "auditshipper-dead-letters-list.1"))
}

// runFromTheManual runs the one command of the page on operations that the
// pattern finds, on the machine's files.
func (m *machine) runFromTheManual(pattern string) {
	m.t.Helper()
	lines := matches(`(?m)^(`+pattern+`)$`, read(m.t, checkout, "docs/guides/operations.md"))
	require.Len(m.t, lines, 1, pattern)
	run(m.t, "sh", "-c", strings.ReplaceAll(lines[0], " /", " "+m.root+"/"))
}

func TestTheDocumentedBackupRestoresANewMachine(t *testing.T) {
	t.Parallel()
	const backup = "/var/backups/auditshipper/backup.tar"
	old := install(t, newVersion).configure()
	old.editConfig("sinks:\n", "sinks:\n  - {name: vault, type: archive, path: "+archiveDir+"}\n")
	old.populate(1, 40)
	old.startUnit(onceUnit, "ExecStart").Wait().RequireExit(0)
	old.runFromTheManual(`install -d .*/var/backups/.*`)
	old.runFromTheManual(`tar .* -cf .*`)

	fresh := install(t, newVersion)
	fresh.api = old.api
	require.NoError(t, os.MkdirAll(filepath.Dir(fresh.path(backup)), 0o700))
	require.NoError(t, os.Rename(old.path(backup), fresh.path(backup)))
	fresh.runFromTheManual(`tar .* -xf \S+`)
	fresh.populate(2, 10)
	fresh.startUnit(onceUnit, "ExecStart").Wait().RequireExit(0)

	fresh.shell(fresh.asRoot, "verify", archiveDir).RequireExit(0)
	harness.RequireSame(t, fresh.api.Records(), harness.ArchivedEvents(t, fresh.path(archiveDir)))
	assert.Len(t, harness.Lines(t, []byte(run(t, "find", fresh.path(logDir), "-type", "f", "-exec", "cat", "{}", "+"))), 10, "only what is new")
}
