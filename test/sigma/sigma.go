// Package sigma runs sigma-cli on the detection rules of deploy/sigma, for the
// tests of this folder and of test/elasticsearch.
package sigma

import (
	"bytes"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"auditshipper/test/harness"
)

// Dir is deploy/sigma, as seen from a folder of test/.
const Dir = "../../deploy/sigma"

// Tools returns the folder that .ci/install-rule-tools fills.
func Tools(t *testing.T) string {
	t.Helper()
	cache, _ := os.UserCacheDir() // Without one, the tools are not found.
	dir := filepath.Join(cache, "auditshipper", "rule-tools")
	if _, err := os.Stat(filepath.Join(dir, "installed")); err != nil {
		harness.Lacking(t, "the tools of .ci/install-rule-tools")
	}
	return dir
}

// Run returns what sigma prints on stdout.
func Run(t *testing.T, stdin string, args ...string) string {
	t.Helper()
	var stderr bytes.Buffer
	command := exec.Command(filepath.Join(Tools(t), "bin", "sigma"), args...)
	command.Stdin, command.Stderr = strings.NewReader(stdin), &stderr
	output, err := command.Output()
	require.NoError(t, err, "%s\n%s%s", command, output, &stderr)
	return string(output)
}

// Rules returns each file's name, less its prefix and extension, and its first
// rule. In bursts/ that selects the events to be counted.
func Rules(t *testing.T) (names, texts []string) {
	t.Helper()
	files, err := filepath.Glob(Dir + "/*/avepoint_*.yml")
	require.NoError(t, err)
	require.NotEmpty(t, files)
	for _, file := range files {
		content, err := os.ReadFile(file)
		require.NoError(t, err)
		first, _, _ := strings.Cut(string(content), "---\n")
		names = append(names, strings.TrimSuffix(strings.TrimPrefix(filepath.Base(file), "avepoint_"), ".yml"))
		texts = append(texts, first)
	}
	return names, texts
}

// Convert returns a query for each rule of the input: a folder, or "-" for stdin.
func Convert(t *testing.T, target, pipeline, stdin, input string) []string {
	t.Helper()
	pipeline = filepath.Join(Dir, "pipelines", pipeline+".yml")
	require.FileExists(t, pipeline) // This makes go test's cache depend on it, too.
	return strings.Split(strings.TrimSpace(Run(t, stdin, "convert", "--target", target, "--pipeline", pipeline, input)), "\n\n")
}

// Queries converts Rules, and returns the queries by name.
func Queries(t *testing.T, target, pipeline string) map[string]string {
	t.Helper()
	names, texts := Rules(t)
	converted := Convert(t, target, pipeline, strings.Join(texts, "---\n"), "-")
	require.Len(t, converted, len(names))
	queries := map[string]string{}
	for i, name := range names {
		queries[name] = converted[i]
	}
	return queries
}
