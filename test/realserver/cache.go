// Package realserver runs vendors' own servers on loopback for tests. It gets them from
// Maven Central, conda-forge, npm and .ci/install-otlp-receivers, and needs mvn, unzip, Java, micromamba and npm.
package realserver

import (
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
)

// cached returns a folder that fill has filled, now or in an earlier run. It is
// not in the home folder, which the server's user may be unable to enter.
func cached(name string, fill func(dir string) error) (string, error) {
	cache := filepath.Join(os.TempDir(), fmt.Sprintf("auditshipper-servers-%d", os.Getuid()))
	home := filepath.Join(cache, name)
	if exists(home) {
		return home, nil
	}
	if err := os.MkdirAll(cache, 0o755); err != nil {
		return "", err
	}
	draft, err := os.MkdirTemp(cache, "draft-")
	if err != nil {
		return "", err
	}
	defer func() { _ = os.RemoveAll(draft) }()
	if err := fill(draft); err != nil {
		return "", fmt.Errorf("get %s: %w", name, err)
	}
	if err := run(cache, nil, "chmod", "-R", "a+rX", draft); err != nil {
		return "", err
	}
	// The tests of another package may have got there first.
	if err := os.Rename(draft, home); err != nil && !exists(home) {
		return "", err
	}
	return home, os.Chmod(cache, 0o755)
}

func exists(path string) bool {
	_, err := os.Stat(path)
	return err == nil
}

// maven runs mvn in a folder.
func maven(dir string, args ...string) error {
	return run(dir, nil, "mvn", append([]string{"--quiet", "--batch-mode"}, args...)...)
}

// run runs a tool to its end, with more variables in its environment.
func run(dir string, env []string, name string, args ...string) error {
	command := exec.Command(name, args...)
	command.Dir, command.Env = dir, append(os.Environ(), env...)
	if output, err := command.CombinedOutput(); err != nil {
		return fmt.Errorf("%s: %w\n%s", name, err, output)
	}
	return nil
}
