package e2e_test

import (
	"os"
	"syscall"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"auditshipper/internal/aos/simulator"
	"auditshipper/test/harness"
)

// startBusyDaemon returns once the daemon has shipped some records, and nothing is wrong.
func startBusyDaemon(t *testing.T) (*harness.Rig, *harness.Process) {
	rig := harness.New(t, simulator.Behaviour{})
	rig.Config.Schedule, rig.Config.Listen = "@every 1s", "127.0.0.1:0"
	rig.Populate(1, 50)
	rig.Once()
	daemon := rig.StartDaemon()
	requireNoCondition(t, rig)
	return rig, daemon
}

func requireStateLost(t *testing.T, rig *harness.Rig, daemon *harness.Process) harness.Condition {
	t.Helper()
	daemon.AwaitLog("state_lost")
	assert.Contains(t, metricsPageOf(t, daemon), conditionSeries("state_lost", "error", "", ""))
	checked := rig.Run("check")
	assert.Regexp(t, "(warning|failed) +state .*while in use", checked.Stdout, checked.Stderr)
	return requireError(t, rig, "state_lost")
}

func TestStateThatIsDeletedUnderTheDaemonIsWrittenBack(t *testing.T) {
	t.Parallel()
	inParallel(t, map[string]bool{"by a reload": true, "by a stop": false}, func(t *testing.T, reload bool) {
		rig, daemon := startBusyDaemon(t)

		require.NoError(t, os.Remove(rig.Path(harness.StateFile)))

		c := requireStateLost(t, rig, daemon)
		assert.Contains(t, c.Message, "removed while in use")
		rig.Feed(daemon, 2, 10)
		if reload {
			rig.Run(commandInFix(t, c, "reload")...).RequireExit(0)
			assert.FileExists(t, rig.Path(harness.StateFile))
			requireNoCondition(t, rig)
			rig.Feed(daemon, 3, 10)
		}
		assert.Contains(t, daemon.Stop(syscall.SIGTERM).RequireExit(0).Stderr, "has been put back")

		assert.Zero(t, rig.Once().New())
		rig.RequireAllShipped()
		requireNoCondition(t, rig)
	})
}

func TestStateThatIsReplacedUnderTheDaemonIsLeftAlone(t *testing.T) {
	t.Parallel()
	inParallel(t, map[string]bool{"as mv does": true, "as cp does": false}, func(t *testing.T, moved bool) {
		rig, daemon := startBusyDaemon(t)
		daemon.Stop(syscall.SIGTERM).RequireExit(0)
		backup := rig.ReadFile(harness.StateFile)
		daemon = rig.StartDaemon()
		awaitPolls(rig, daemon, 2)

		// The daemon waits, so that no write of its own lands in the middle of the copy.
		held := holdRequests(t, rig, func(simulator.Request) bool { return true })
		held.await(daemon)
		if moved {
			require.NoError(t, os.Rename(rig.Path(rig.WriteFile("backup", backup)), rig.Path(harness.StateFile)))
		} else {
			rig.WriteFile(harness.StateFile, backup)
		}
		held.release()

		c := requireStateLost(t, rig, daemon)
		assert.Contains(t, c.Message, "replaced while in use")
		assert.Contains(t, c.Fix, "Restart")
		rig.API.Add(recordAt(rig.Now, "meanwhile"))
		daemon.Stop(syscall.SIGTERM)

		assert.Equal(t, 1, rig.Once().New())
		rig.RequireAllShipped()
		requireNoCondition(t, rig)
	})
}
