// Package deploy_test tests what is under deploy/ with the real tools: dpkg,
// rpm, systemd-analyze and promtool. It installs only into temporary roots.
package deploy_test

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"os/exec"
	"path/filepath"
	"testing"

	"github.com/stretchr/testify/require"

	"auditshipper/test/harness"
)

const checkout = "../.."

// packagesDir holds the packages, which tests share.
var packagesDir string

func TestMain(m *testing.M) {
	var err error
	packagesDir, err = os.MkdirTemp("", "auditshipper-packages-")
	if err != nil {
		fmt.Fprintln(os.Stderr, err)
		os.Exit(1)
	}
	code := harness.Main(m)
	_ = os.RemoveAll(packagesDir)
	os.Exit(code)
}

func need(t *testing.T, tools ...string) {
	t.Helper()
	for _, tool := range tools {
		if _, err := exec.LookPath(tool); err != nil {
			harness.Lacking(t, tool)
		}
	}
}

// dependOn makes go test's cache depend on files that only other programs read.
func dependOn(t *testing.T, names ...string) {
	t.Helper()
	for _, name := range names {
		require.NoError(t, filepath.WalkDir(filepath.Join(checkout, name), func(path string, _ fs.DirEntry, err error) error {
			_, statErr := os.Stat(path)
			return errors.Join(err, statErr)
		}))
	}
}

// succeed runs a command, however long it takes, and returns all that it printed.
func succeed(t *testing.T, command *exec.Cmd) string {
	t.Helper()
	output, err := command.CombinedOutput()
	require.NoError(t, err, "%s\n%s", command, output)
	return string(output)
}

func run(t *testing.T, tool string, args ...string) string {
	t.Helper()
	need(t, tool)
	return succeed(t, exec.Command(tool, args...))
}

func read(t *testing.T, path ...string) string {
	t.Helper()
	content, err := os.ReadFile(filepath.Join(path...))
	require.NoError(t, err)
	return string(content)
}
