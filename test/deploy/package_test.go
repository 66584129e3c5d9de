package deploy_test

import (
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"auditshipper/internal/aos/simulator"
	"auditshipper/test/harness"
)

func TestPackagesHoldEverything(t *testing.T) {
	t.Parallel()
	deb := run(t, "dpkg", "--contents", packageFile(t, newVersion, "deb"))
	rpm := run(t, "rpm", "--dbpath", t.TempDir(), "--query", "--list", "--package", packageFile(t, newVersion, "rpm"))

	for _, listing := range []string{deb, rpm} {
		for _, path := range []string{
			programPath,
			"/usr/lib/systemd/system/" + daemonUnit, "/usr/lib/systemd/system/" + onceUnit, "/usr/lib/systemd/system/" + timerUnit,
			"/usr/lib/sysusers.d/auditshipper.conf", "/usr/lib/tmpfiles.d/auditshipper.conf",
			"/usr/share/auditshipper/config.example.yaml", "/usr/share/auditshipper/alerts.yaml",
			"/usr/share/auditshipper/sentinel/template.json", "/usr/share/auditshipper/sigma/pipelines/ecs.yml",
			"/usr/share/man/man1/auditshipper.1.gz", "/usr/share/man/man1/auditshipper-verify.1.gz",
			strings.TrimPrefix(setting(t, daemonUnit, "Documentation")[0], "file:"),
			"/completions/auditshipper", "/auditshipper.fish", "/_auditshipper",
		} {
			assert.Contains(t, listing, path+"\n")
		}
		assert.NotRegexp(t, `/(etc|var)/`, listing, "a package manager replaces and removes what a package owns")
	}
}

func TestPackagesRefuseASystemdBefore247(t *testing.T) {
	t.Parallel()
	assert.Contains(t, run(t, "dpkg", "--field", packageFile(t, newVersion, "deb"), "Depends"), "systemd (>= 247)")
	assert.Contains(t, run(t, "rpm", "--dbpath", t.TempDir(), "--query", "--requires", "--package", packageFile(t, newVersion, "rpm")), "systemd >= 247\n")
}

func TestUpgradeAndRemovalKeepConfigStateAndOutput(t *testing.T) {
	t.Parallel()
	m := install(t, oldVersion).configure()
	m.populate(1, 40)
	m.startUnit(onceUnit, "ExecStart").Wait().RequireExit(0)
	run(t, "systemctl", "--root="+m.root, "enable", daemonUnit)
	enabled := m.path("/etc/systemd/system/multi-user.target.wants/" + daemonUnit)
	config := read(t, m.root, configPath)
	assert.Contains(t, m.shell(m.asRoot, "version").RequireExit(0).Stdout, oldVersion+",")

	m.dpkg("--refuse-downgrade", "--install", packageFile(t, newVersion, "deb"))

	assert.Regexp(t, `^auditshipper 1\.0\.0, commit [0-9a-f]{40}`, m.shell(m.asRoot, "version").RequireExit(0).Stdout)
	assert.FileExists(t, enabled)
	require.Equal(t, config, read(t, m.root, configPath))
	m.populate(2, 10)
	m.startUnit(onceUnit, "ExecStart").Wait().RequireExit(0)
	m.requireAllShipped() // Without the state, the first 40 would be there twice.

	m.dpkg("--purge", "auditshipper")

	assert.NoFileExists(t, m.path(programPath))
	assert.NoFileExists(t, enabled)
	assert.Equal(t, config, read(t, m.root, configPath))
	assert.Equal(t, simulator.DefaultClientSecret+"\n", read(t, m.root, secretPath))
	assert.FileExists(t, m.path(stateDir+"/state.db"))
	m.requireAllShipped()
}

func TestBuildingRefusesAWrongVersion(t *testing.T) {
	t.Parallel()
	dependOn(t, "deploy/build-packages")
	command := exec.Command(checkout+"/deploy/build-packages", t.TempDir())
	command.Env = append(os.Environ(), "VERSION=next release", "COMMIT=abc")

	assert.Contains(t, harness.Launch(t, command).Wait().RequireExit(64).Stderr, `"next release" is not a version`)
}

func TestBuildingRefusesWhatItCannotMake(t *testing.T) {
	t.Parallel()
	dependOn(t, "deploy/build-packages")
	for variable, want := range map[string]string{"OUTPUTS=deb msi": `"msi" is not an output`, "CA_BUNDLE=" + os.DevNull: "has no certificates"} {
		command := exec.Command(checkout+"/deploy/build-packages", t.TempDir())
		command.Env = append(os.Environ(), variable)
		assert.Contains(t, harness.Launch(t, command).Wait().RequireExit(64).Stderr, want)
	}
}

func TestAFreshCloneInstallsAndRunsTheDemo(t *testing.T) {
	t.Parallel()
	harness.Slow(t)
	harness.Program(t) // So that changed sources run this again.
	source, err := filepath.Abs(checkout)
	require.NoError(t, err)
	clone, bin, demo := t.TempDir(), t.TempDir(), t.TempDir()
	run(t, "git", "clone", "--quiet", "--depth=1", "file://"+source, clone)

	command := exec.Command("go", "install", "./cmd/auditshipper")
	command.Dir, command.Env = clone, append(os.Environ(), "GOBIN="+bin)
	succeed(t, command)
	run(t, filepath.Join(bin, "auditshipper"), "demo", "--dir", demo)

	files, err := filepath.Glob(filepath.Join(demo, "*.jsonl"))
	require.NoError(t, err)
	require.Len(t, files, 1)
	assert.Greater(t, len(harness.ParseEvents(t, []byte(read(t, files[0])))), 100)
}
