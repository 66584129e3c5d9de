// Package harness runs the built program against the simulator, as a user
// would, and compares what it ships with what the simulator holds.
package harness

import (
	"errors"
	"flag"
	"fmt"
	"io/fs"
	"os"
	"os/exec"
	"path/filepath"
	"runtime/debug"
	"slices"
	"strings"
	"sync"
	"testing"

	"github.com/stretchr/testify/require"
)

// defaultParallelism is above the number of cores that go test would use,
// because these tests mostly wait.
const defaultParallelism = "8"

var moduleRoot, program string

// coverageDir, unless it is empty, is where the program records which of its statements have run.
var coverageDir = os.Getenv("AUDITSHIPPER_COVERAGE_DIR")

// Main builds the program, runs the tests and returns the exit code for TestMain.
func Main(m *testing.M) int {
	dir, err := os.MkdirTemp("", "auditshipper-build-")
	if err != nil {
		fmt.Fprintln(os.Stderr, err)
		return 1
	}
	defer func() { _ = os.RemoveAll(dir) }()

	debug.SetGCPercent(400) // The simulator makes much garbage, and keeps little.
	// m.Run parses the command line afterwards, so -parallel still wins.
	if err := errors.Join(flag.Set("test.parallel", defaultParallelism), build(dir)); err != nil {
		fmt.Fprintln(os.Stderr, err)
		return 1
	}
	return m.Run()
}

// Program returns the path of the program that Main built.
func Program(t testing.TB) string {
	t.Helper()
	require.NotEmpty(t, program, "TestMain must call harness.Main")
	require.NoError(t, touchSources())
	return program
}

func build(dir string) error {
	goMod, err := exec.Command("go", "env", "GOMOD").Output()
	if err != nil {
		return fmt.Errorf("find the module: %w", err)
	}
	moduleRoot = filepath.Dir(strings.TrimSpace(string(goMod)))
	program = filepath.Join(dir, "auditshipper")

	// Unlike go build, go run keeps the linked program in the build cache, so only the first package's tests link it.
	args := []string{"run", fmt.Sprintf("-race=%t", underRace())}
	if coverageDir != "" {
		args = append(args, "-coverpkg=./cmd/...,./internal/...")
	}
	command := exec.Command("go", append(args, "-exec", "cp", "./cmd/auditshipper", program)...) // Our own paths.
	command.Dir = moduleRoot
	if output, err := command.CombinedOutput(); err != nil {
		return fmt.Errorf("build the program: %w\n%s", err, output)
	}
	return nil
}

// underRace reports whether the tests, and so the program, have the race detector.
func underRace() bool {
	info, ok := debug.ReadBuildInfo()
	return ok && slices.Contains(info.Settings, debug.BuildSetting{Key: "-race", Value: "true"})
}

// touchSources makes go test's cache depend on the program's sources, which
// the tests do not import. The cache sees only what is read while tests run,
// so this cannot be done in Main. Listing a folder covers its files' times.
var touchSources = sync.OnceValue(func() error {
	var errs []error
	for _, name := range []string{"go.mod", "go.sum", "cmd", "internal"} {
		errs = append(errs, filepath.WalkDir(filepath.Join(moduleRoot, name),
			func(_ string, _ fs.DirEntry, err error) error { return err }))
	}
	return errors.Join(errs...)
})
