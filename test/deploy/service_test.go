package deploy_test

import (
	"io"
	"net"
	"net/http"
	"os"
	"os/exec"
	"regexp"
	"strconv"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"auditshipper/internal/aos/simulator"
	"auditshipper/test/harness"
)

func (m *machine) populate(seed uint64, count int) {
	now := time.Now()
	m.api.Add(simulator.Generate(seed, count, now.Add(-30*time.Minute), now.Add(-time.Minute))...)
}

func (m *machine) status() harness.Status {
	m.t.Helper()
	return harness.Decode[harness.Status](m.shell(m.asRoot, "status", "--json").RequireExit(0))
}

// startDaemon returns once the daemon is ready, with all that it tells systemd.
func (m *machine) startDaemon() (*harness.Process, *harness.Buffer) {
	m.t.Helper()
	const address = "/run/notify"
	socket, err := net.ListenUnixgram("unixgram", &net.UnixAddr{Name: m.path(address)})
	require.NoError(m.t, err)
	m.t.Cleanup(func() { _ = socket.Close() })
	require.NoError(m.t, os.Chmod(m.path(address), 0o666))
	told := new(harness.Buffer)
	go func() { _, _ = io.Copy(told, socket) }()

	daemon := m.startUnit(daemonUnit, "ExecStart", "NOTIFY_SOCKET="+address, "WATCHDOG_USEC=300000")
	daemon.Await("it is ready", func() bool { return strings.HasPrefix(told.String(), "READY=1") })
	return daemon, told
}

func TestTheServiceIsReadyAndAliveThroughAnOutage(t *testing.T) {
	t.Parallel()
	m := install(t, newVersion).configure()
	m.populate(1, 150)
	// The service may not make a folder in /var.
	m.editConfig("\nsinks:\n", "\nsinks:\n  - {name: down, type: file, path: /var/forbidden/audit.jsonl}\n")
	m.api.SetBehaviour(simulator.Behaviour{Intercept: func(simulator.Request) simulator.Fault {
		return simulator.Status(http.StatusServiceUnavailable)
	}})

	daemon, told := m.startDaemon()
	requireAlive := func() {
		before := strings.Count(told.String(), "WATCHDOG=1")
		daemon.Await("it feeds the watchdog", func() bool { return strings.Count(told.String(), "WATCHDOG=1") >= before+2 })
	}
	daemon.Await("it tries the API again", func() bool {
		return m.api.RequestCount(simulator.TokenService)+m.api.RequestCount(simulator.AuditAPI) > 2
	})
	requireAlive()
	require.Zero(t, m.status().Tenants[0].LastSuccess)

	m.api.SetBehaviour(simulator.Behaviour{})
	m.startUnit(daemonUnit, "ExecReload").Wait().RequireExit(0)
	reloaded := regexp.MustCompile(`RELOADING=1\nMONOTONIC_USEC=\d+\n?(WATCHDOG=1)*READY=1`)
	daemon.Await("it reports the reload", func() bool { return reloaded.MatchString(told.String()) })
	daemon.Await("one sink has all and the other fails", func() bool {
		sinks := m.status().Sinks
		return sinks[0].Backlog == 150 && sinks[0].LastError != "" && sinks[1].Backlog == 0
	})
	requireAlive()
	m.requireAllShipped()

	m.editConfig("schedule:", "shedule:")
	assert.Contains(t, m.startUnit(daemonUnit, "ExecReload").Wait().RequireExit(78).Stderr, "shedule")
	requireAlive()

	daemon.Stop(syscall.SIGTERM).RequireExit(0)
	harness.Await(t, "it has reported the stop", func() bool { return strings.HasSuffix(told.String(), "STOPPING=1") })
}

func TestAWrongConfigIsNotRestarted(t *testing.T) {
	t.Parallel()
	m := install(t, newVersion).configure()
	m.write(secretPath, "", 0o600) // As the package leaves it.

	result := m.startUnit(daemonUnit, "ExecStart").Wait()

	assert.Contains(t, result.Stderr, "client_secret_file: the secret is empty")
	assert.Equal(t, []string{strconv.Itoa(result.Code)}, setting(t, daemonUnit, "RestartPreventExitStatus"))
}

func TestOnlyTheServiceAndRootCanUseTheSocket(t *testing.T) {
	t.Parallel()
	m := install(t, newVersion).configure()
	m.startDaemon()
	m.write("/tmp/config.yaml", "state_dir: "+stateDir, 0o644)
	status := []string{"status", "--json", "--config", "/tmp/config.yaml"}

	for _, user := range []syscall.Credential{m.asRoot, m.asService} {
		assert.True(t, harness.Decode[harness.Status](m.shell(user, status...).RequireExit(0)).Running)
	}
	assert.Contains(t, m.shell(m.asReader, status...).RequireExit(1).Stderr, "may not use the state")

	require.NoError(t, os.Chmod(m.path(stateDir), 0o755))
	require.NoError(t, os.Chmod(m.path(stateDir+"/control.sock"), 0o666))
	assert.Contains(t, m.shell(m.asReader, status...).RequireExit(1).Stderr, "only its own user and root")
}

func TestRootLeavesOnlyFilesOfTheService(t *testing.T) {
	t.Parallel()
	m := install(t, newVersion).configure()
	archive := regexp.MustCompile(`  # - name: vault\n(  #   .*\n)+`).FindString(read(t, m.root, configPath))
	m.editConfig(archive, strings.ReplaceAll("\n"+archive, "\n  # ", "\n  "))
	m.populate(1, 40)

	m.shell(m.asRoot, "check").RequireExit(0)
	m.shell(m.asRoot, "backfill", "--from", "2d").RequireExit(0)

	m.requireAllShipped()
	assert.Empty(t, run(t, "find", m.path(stateDir), m.path(logDir), m.path(archiveDir), "!", "-uid", strconv.Itoa(int(m.asService.Uid))))

	m.populate(2, 10)
	m.startUnit(onceUnit, "ExecStart").Wait().RequireExit(0)
	m.requireAllShipped()
	assert.Contains(t, m.runAsReader("find", m.path(archiveDir), "-type", "f", "-readable"), ".jsonl.zst")
	assert.Empty(t, m.runAsReader("find", m.path(archiveDir), "!", "-readable"))
}

func TestWhoCanReadWhat(t *testing.T) {
	t.Parallel()
	m := install(t, newVersion)
	stranger := syscall.Credential{Uid: strangerID, Gid: strangerID}
	readable := func(user syscall.Credential) (paths []string) {
		for _, path := range []string{configPath, secretPath, stateDir, logDir, archiveDir} {
			command := exec.Command("test", "-r", m.path(path))
			command.SysProcAttr = &syscall.SysProcAttr{Credential: &user}
			if harness.Launch(t, command).Wait().Code == 0 {
				paths = append(paths, path)
			}
		}
		return paths
	}

	assert.Equal(t, []string{configPath, stateDir, logDir, archiveDir}, readable(m.asService))
	assert.Equal(t, []string{logDir, archiveDir}, readable(m.asReader))
	assert.Empty(t, readable(stranger))
}
