package e2e_test

import (
	"os"
	"strings"
	"syscall"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"auditshipper/internal/aos/simulator"
	"auditshipper/test/harness"
)

// withSecretStore takes the client secret from a command that prints the file "stored", to both
// of its outputs. It fails while there is a file "down". The harness fails a test that shows the secret.
func withSecretStore(t *testing.T, stored string) *harness.Rig {
	rig := harness.New(t, simulator.Behaviour{})
	rig.Env = []string{"PATH=" + os.Getenv("PATH")}
	rig.WriteFile("stored", []byte(stored+"\n"))
	rig.Tenant().ClientSecret = ""
	rig.Tenant().ClientSecretCommand = []string{"sh", "-c", "echo >>runs; cat stored; cat stored >&2; test ! -e down", simulator.DefaultClientSecret}
	return rig
}

func TestRefusedSecretIsFetchedAgainOnceItsStoreIsBack(t *testing.T) {
	t.Parallel()
	rig := withSecretStore(t, simulator.DefaultClientSecret)
	rig.Config.Schedule = "@every 1s"
	// The store has the expired secret at the start, and is down from then on.
	rig.Tenant().ClientSecretCommand[2] = "test -e runs || { touch runs down; echo expired; exit; }; " + rig.Tenant().ClientSecretCommand[2]
	daemon := rig.StartDaemon()

	daemon.Await("status names both faults", func() bool {
		failure := rig.Status().Tenants[0].LastError
		return strings.Contains(failure, "the token service answered") && strings.Contains(failure, "client_secret_command: sh failed (exit status 1)")
	})
	require.NoError(t, os.Remove(rig.Path("down")))
	rig.Feed(daemon, 1, 10)

	daemon.Stop(syscall.SIGTERM).RequireExit(0)
	rig.RequireAllShipped()
	assert.NotContains(t, string(rig.ReadFile(harness.StateFile)), simulator.DefaultClientSecret)
}

func TestFailingCommandIsAWrongConfigExceptThatRunIsRestarted(t *testing.T) {
	t.Parallel()
	rig := withSecretStore(t, simulator.DefaultClientSecret)
	rig.WriteFile("down", nil)

	for command, code := range map[string]int{"once": 78, "check": 78, "run": 1} {
		assert.Contains(t, rig.Run(command).RequireExit(code).Stderr, "tenants[0].client_secret_command: sh failed (exit status 1)")
	}

	rig.Tenant().ClientSecret = "second"
	assert.Contains(t, rig.Run("run").RequireExit(78).Stderr, "client_secret is set too")
}

func TestFailingCommandLeavesTheOldConfigRunning(t *testing.T) {
	t.Parallel()
	rig := withSecretStore(t, simulator.DefaultClientSecret)
	rig.Config.Schedule = "@every 1s"
	daemon := rig.StartDaemon()
	rig.WriteFile("down", nil)

	assert.Contains(t, rig.Run("reload").RequireExit(78).Stderr, "client_secret_command: sh failed")

	rig.API.RevokeTokens()
	rig.Feed(daemon, 1, 10)
	assert.True(t, rig.Status().Conditions.Has("config_not_loaded"))
}

func TestCommandsThatNeedNoSecretFetchNone(t *testing.T) {
	t.Parallel()
	rig := withSecretStore(t, simulator.DefaultClientSecret)
	rig.AddSink("{name: vault, type: archive, path: vault, signing_key_command: [cat, archive.key]}")
	rig.WriteKeyPair("archive")
	rig.Populate(1, 10)
	rig.Once()
	rig.WriteFile("down", nil)

	rig.Run("status", "--max-lag", "1h").RequireExit(0)
	rig.Run("dead-letters", "list").RequireExit(0)
	rig.Run("dead-letters", "drop", "--sink", "local").RequireExit(0)
	rig.Run("search", rig.Path("vault"), "--as-sink", "local").RequireExit(0)
	assert.Contains(t, rig.Run("check", "--offline").RequireExit(0).Stdout, "client_secret_command: not checked: an offline check runs no command")

	assert.Len(t, rig.ReadFile("runs"), 1)
}

func TestStopDuringTheStartKillsTheCommand(t *testing.T) {
	t.Parallel()
	rig := withSecretStore(t, "")
	rig.Tenant().ClientSecretCommand = []string{"sh", "-c", "echo $$ >new; mv new pid; exec sleep 600"}
	daemon := rig.Start("run")
	daemon.Await("the command runs", func() bool { _, err := os.Stat(rig.Path("pid")); return err == nil })

	daemon.Stop(syscall.SIGTERM).RequireExit(0)

	assert.NoDirExists(t, "/proc/"+strings.TrimSpace(string(rig.ReadFile("pid"))))
}
