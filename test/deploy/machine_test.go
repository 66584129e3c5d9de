package deploy_test

import (
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strconv"
	"strings"
	"sync"
	"syscall"
	"testing"

	"github.com/stretchr/testify/require"

	"auditshipper/internal/aos/simulator"
	"auditshipper/test/harness"
)

const (
	programPath = "/usr/bin/auditshipper"
	configPath  = "/etc/auditshipper/config.yaml"
	secretPath  = "/etc/auditshipper/credentials/aos-secret"
	stateDir    = "/var/lib/auditshipper"
	logDir      = "/var/log/auditshipper"
	archiveDir  = "/var/lib/auditshipper-archive"

	// The hyphen shows that a release candidate sorts before its release.
	oldVersion, newVersion = "1.0.0-rc1", "1.0.0"
	strangerID             = 54321
)

var packageBuilds = map[string]func() error{oldVersion: packageBuild(oldVersion, "deb"), newVersion: packageBuild(newVersion, "deb rpm image")}

func packageBuild(version, outputs string) func() error {
	return sync.OnceValue(func() error {
		command := exec.Command(checkout+"/deploy/build-packages", filepath.Join(packagesDir, version))
		command.Env = append(os.Environ(), "VERSION="+version, "OUTPUTS="+outputs)
		if output, err := command.CombinedOutput(); err != nil {
			return fmt.Errorf("%w\n%s", err, output)
		}
		return nil
	})
}

// packageFile builds a version's packages if need be, and returns the one with that extension.
func packageFile(t *testing.T, version, format string) string {
	t.Helper()
	harness.Slow(t)
	harness.Program(t) // The packages depend on its sources too.
	dependOn(t, "deploy", "docs", "config.example.yaml")
	require.NoError(t, packageBuilds[version]())
	files, err := filepath.Glob(filepath.Join(packagesDir, version, "*."+format))
	require.NoError(t, err)
	require.Len(t, files, 1)
	return files[0]
}

// machine is an empty root into which dpkg has installed the package, scripts
// and all. The program is static, so it runs there under its real paths.
type machine struct {
	t    *testing.T
	root string
	api  *simulator.Server
	// asRoot, asService and asReader are users of the machine.
	asRoot, asService, asReader syscall.Credential
}

func install(t *testing.T, version string) *machine {
	t.Helper()
	deb := packageFile(t, version, "deb")
	need(t, "dpkg", "systemctl", "systemd-sysusers", "systemd-tmpfiles")
	if os.Geteuid() != 0 {
		harness.Lacking(t, "root, to act as other users")
	}
	m := &machine{t: t, root: t.TempDir(), api: harness.StartAPI(t, simulator.Options{AnyClientID: true})}
	for _, dir := range []string{"..", ".", "etc", "run", "tmp", "var", "var/lib", "var/lib/dpkg", "var/log"} {
		require.NoError(t, os.MkdirAll(m.path(dir), 0o755))
		require.NoError(t, os.Chmod(m.path(dir), 0o755))
	}
	require.NoError(t, os.Chmod(m.path("tmp"), 0o777|os.ModeSticky))
	m.write("/etc/passwd", "root:x:0:0::/root:/bin/sh\n", 0o644)
	m.write("/etc/group", "root:x:0:\n", 0o644)

	m.dpkg("--install", deb)

	m.asService = syscall.Credential{
		Uid: m.id("passwd", setting(t, daemonUnit, "User")[0]),
		Gid: m.id("group", setting(t, daemonUnit, "Group")[0]),
	}
	m.asReader = syscall.Credential{Uid: strangerID, Gid: strangerID, Groups: []uint32{m.id("group", "auditshipper-readers")}}
	require.NotZero(t, m.asService.Uid)
	return m
}

func (m *machine) path(name string) string { return filepath.Join(m.root, name) }

func (m *machine) write(name, content string, mode os.FileMode) {
	m.t.Helper()
	require.NoError(m.t, os.WriteFile(m.path(name), []byte(content), mode))
}

func (m *machine) dpkg(args ...string) {
	m.t.Helper()
	run(m.t, "dpkg", append([]string{
		"--root=" + m.root, "--log=" + m.path("var/log/dpkg.log"), "--force-script-chrootless", "--force-depends",
		"--path-include=*", // Some machines are set to leave out documentation.
	}, args...)...)
}

func (m *machine) id(database, name string) uint32 {
	m.t.Helper()
	entry := regexp.MustCompile(`(?m)^` + name + `:x:(\d+):`).FindStringSubmatch(read(m.t, m.root, "etc", database))
	require.NotNil(m.t, entry, "%s is not in %s", name, database)
	id, err := strconv.ParseUint(entry[1], 10, 32)
	require.NoError(m.t, err)
	return uint32(id)
}

func (m *machine) editConfig(old, replacement string) {
	m.t.Helper()
	text := read(m.t, m.root, configPath)
	require.Contains(m.t, text, old)
	m.write(configPath, strings.Replace(text, old, replacement, 1), 0o644)
}

// configure does what the operator does, but for the simulator.
func (m *machine) configure() *machine {
	m.t.Helper()
	m.editConfig("region: us", fmt.Sprintf("api_url: %s\n    token_url: %s", m.api.URL(), m.api.TokenURL()))
	m.editConfig("127.0.0.1:9464", "127.0.0.1:0")
	m.write(secretPath, simulator.DefaultClientSecret+"\n", 0o600)
	return m
}

func (m *machine) start(user syscall.Credential, env []string, commandLine ...string) *harness.Process {
	m.t.Helper()
	return harness.Launch(m.t, &exec.Cmd{
		Path: commandLine[0], Args: commandLine, Dir: "/", Env: append([]string{"LANG=C"}, env...),
		SysProcAttr: &syscall.SysProcAttr{Chroot: m.root, Credential: &user},
	})
}

// shell runs a command as from a shell, with the default config.
func (m *machine) shell(user syscall.Credential, args ...string) harness.Result {
	m.t.Helper()
	return m.start(user, nil, append([]string{programPath}, args...)...).Wait()
}

// startUnit starts a unit's ExecStart or ExecReload with the user, the folders
// and the variables that systemd would give it, though not in its sandbox.
func (m *machine) startUnit(unit, key string, env ...string) *harness.Process {
	m.t.Helper()
	name, source, _ := strings.Cut(setting(m.t, unit, "LoadCredential")[0], ":")
	credentials := "/run/credentials/" + unit
	require.NoError(m.t, os.MkdirAll(m.path(credentials), 0o755))
	m.write(credentials+"/"+name, read(m.t, m.root, source), 0o400)
	require.NoError(m.t, os.Chown(m.path(credentials+"/"+name), int(m.asService.Uid), 0))
	env = append(env, "CREDENTIALS_DIRECTORY="+credentials, "STATE_DIRECTORY=/var/lib/"+setting(m.t, unit, "StateDirectory")[0])
	return m.start(m.asService, env, setting(m.t, unit, key)...)
}

// runAsReader runs a tool of the host as a member of the readers' group.
func (m *machine) runAsReader(tool string, args ...string) string {
	m.t.Helper()
	command := exec.Command(tool, args...)
	command.Dir, command.SysProcAttr = "/", &syscall.SysProcAttr{Credential: &m.asReader}
	return succeed(m.t, command)
}

// requireAllShipped stops the test unless a reader finds each record once in the file sink.
func (m *machine) requireAllShipped() {
	m.t.Helper()
	lines := m.runAsReader("find", m.path(logDir), "-type", "f", "-exec", "cat", "{}", "+")
	harness.RequireSame(m.t, m.api.Records(), harness.ParseEvents(m.t, []byte(lines)))
}
