// Package kubernetes_test tests deploy/kubernetes without a cluster.
package kubernetes_test

import (
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"auditshipper/test/harness"
)

func TestMain(m *testing.M) { os.Exit(harness.Main(m)) }

// tool runs a program that .ci/install-kubernetes-tools has installed.
func tool(t *testing.T, name string, args ...string) harness.Result {
	t.Helper()
	cache, _ := os.UserCacheDir() // Without one, the tools are not found.
	dir := filepath.Join(cache, "auditshipper", "kubernetes-tools")
	if _, err := os.Stat(filepath.Join(dir, "installed")); err != nil {
		harness.Lacking(t, "the tools of .ci/install-kubernetes-tools")
	}
	return harness.Launch(t, exec.Command(filepath.Join(dir, "bin", name), args...)).Wait()
}

// copyBase returns a copy of the base. Reading it here also makes go test's cache depend on it.
func copyBase(t *testing.T, dir string) string {
	t.Helper()
	base := filepath.Join(dir, "auditshipper/deploy/kubernetes")
	require.NoError(t, os.CopyFS(base, os.DirFS("../../deploy/kubernetes")))
	return base
}

func build(t *testing.T, dir string) string {
	t.Helper()
	return tool(t, "kustomize", "build", dir).RequireExit(0).Stdout
}

func buildBase(t *testing.T) string {
	t.Helper()
	return build(t, copyBase(t, t.TempDir()))
}

// replace fails if there is nothing to replace.
func replace(t *testing.T, text, from, to string) string {
	t.Helper()
	require.Contains(t, text, from)
	return strings.ReplaceAll(text, from, to)
}

func write(t *testing.T, dir, name, content string) string {
	t.Helper()
	path := filepath.Join(dir, name)
	require.NoError(t, os.WriteFile(path, []byte(content), 0o600))
	return path
}
