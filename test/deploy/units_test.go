package deploy_test

import (
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"auditshipper/test/harness"
)

const (
	unitDir    = checkout + "/deploy/systemd"
	daemonUnit = "auditshipper.service"
	onceUnit   = "auditshipper-once.service"
	timerUnit  = "auditshipper-once.timer"
)

// setting returns the words of the one line of a unit that sets key.
func setting(t *testing.T, unit, key string) []string {
	t.Helper()
	lines := regexp.MustCompile(`(?m)^`+key+`=(.*)$`).FindAllStringSubmatch(read(t, unitDir, unit), -1)
	require.Len(t, lines, 1, "%s in %s", key, unit)
	return strings.Fields(lines[0][1])
}

func TestSystemdAcceptsTheUnits(t *testing.T) {
	t.Parallel()
	dir, args := t.TempDir(), []string{"verify", "--recursive-errors=no"}
	for _, unit := range []string{daemonUnit, onceUnit, timerUnit} {
		// verify wants the program to exist.
		text := strings.ReplaceAll(read(t, unitDir, unit), programPath, harness.Program(t))
		require.NoError(t, os.WriteFile(filepath.Join(dir, unit), []byte(text), 0o644))
		args = append(args, filepath.Join(dir, unit))
	}

	assert.NotContains(t, run(t, "systemd-analyze", args...), "auditshipper", "a warning names one of our units")
}

func TestTheSandboxRatesAtMostOneAndAHalf(t *testing.T) {
	t.Parallel()
	dependOn(t, "deploy/systemd")
	for _, unit := range []string{daemonUnit, onceUnit} {
		report := run(t, "systemd-analyze", "security", "--offline=true", "--threshold=15", filepath.Join(unitDir, unit))
		assert.Regexp(t, `Overall exposure level for `+unit+`: (0\.\d|1\.[0-5]) `, report)
	}
}

func TestBothServicesHaveOneSandbox(t *testing.T) {
	t.Parallel()
	sandbox := func(unit string) string {
		_, text, found := strings.Cut(read(t, unitDir, unit), "\nUser=")
		require.True(t, found)
		text, _, _ = strings.Cut(text, "[Install]")
		return strings.TrimSpace(text)
	}
	assert.Equal(t, sandbox(daemonUnit), sandbox(onceUnit))
}

func TestTheSandboxLetsTheExampleWrite(t *testing.T) {
	t.Parallel()
	example := read(t, checkout, "config.example.yaml")
	paths := regexp.MustCompile(`(?m)^[ #]*path: (\S+)`).FindAllStringSubmatch(example, -1)
	require.Len(t, paths, 2, "the file and the archive")

	for _, path := range paths {
		assert.True(t, slices.ContainsFunc(setting(t, daemonUnit, "ReadWritePaths"), func(dir string) bool {
			return strings.HasPrefix(path[1]+"/", dir+"/")
		}), "%s is read-only to the service", path[1])
	}
	assert.Contains(t, example, "\nstate_dir: /var/lib/"+setting(t, daemonUnit, "StateDirectory")[0]+" ")
}
