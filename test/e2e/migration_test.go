package e2e_test

import (
	"bytes"
	"maps"
	"os"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"auditshipper/internal/aos/simulator"
	"auditshipper/test/harness"
)

// Each kill comes a little longer after the migration's first write.
func TestMigrationSurvivesAKill(t *testing.T) {
	harness.Slow(t)
	t.Parallel()
	for step := range 12 {
		rig, shipped := rigFromFormat1(t)
		addRejectingSink(t, rig, new(atomic.Bool))
		old := rig.ReadFile(harness.StateFile)
		long := time.Unix(1, 0)
		require.NoError(t, os.Chtimes(rig.Path(harness.StateFile), long, long))
		process := rig.Start("accept", "--tenant", "contoso")
		for untouched := true; untouched && !process.Exited(); {
			info, err := os.Stat(rig.Path(harness.StateFile))
			require.NoError(t, err)
			untouched = info.ModTime().Equal(long)
		}
		for began := time.Now(); time.Since(began) < time.Duration(step*step)*20*time.Microsecond; {
			continue // A timer is too coarse to hit the commit.
		}
		process.Kill()

		assert.True(t, bytes.Equal(old, rig.ReadFile(harness.StateFile+".format-1")), "the copy comes before the first write")
		status := rig.Status()
		assert.Equal(t, "2026-12-21", status.Tenants[0].Mark.Format(time.DateOnly))
		assert.Equal(t, []int{5, 1}, []int{status.Sinks[2].Backlog, status.Sinks[3].DeadLetters})
		rig.Run("accept", "--sink", "vault").RequireExit(0) // The archive's key is not kept.
		assert.Zero(t, rig.OnceFailingFor("dead_letters").New())
		assert.Equal(t, shipped[11:], harness.ParseEvents(t, rig.ReadFile("waiting.jsonl")))
	}
}

// rigWithOldState has a backlog for the sink "waiting", and a dead letter.
func rigWithOldState(t *testing.T, format int) *harness.Rig {
	if format == 1 {
		rig, _ := rigFromFormat1(t)
		addRejectingSink(t, rig, new(atomic.Bool))
		return rig
	}
	rig := harness.New(t, simulator.Behaviour{})
	require.NoError(t, os.CopyFS(rig.Dir, os.DirFS("testdata/format-2")))
	rig.Tenant().ID, rig.Tenant().Start = "the-id", "2026-12-01"
	rig.AddSink("{name: vault, type: archive, path: vault}")
	rig.AddSink("{name: waiting, type: file, path: waiting.jsonl}")
	addRejectingSink(t, rig, new(atomic.Bool))
	return rig
}

func TestCommandsThatLookLeaveAnOldStateAsItIs(t *testing.T) {
	t.Parallel()
	for _, format := range []int{1, 2} {
		rig := rigWithOldState(t, format)
		state, vault := harness.FolderContent(t, rig.Path("state")), harness.FolderContent(t, rig.Path("vault"))

		for command, answer := range map[string]string{
			"check":             "sound, format",
			"status --json":     rig.Path(harness.StateFile),
			"dead-letters list": "contoso",
			"reconcile --from 2026-12-20 --to 2026-12-22": "contoso",
			"accept --dry-run --tenant contoso":           "tenant contoso: ",
			"accept --dry-run --sink vault":               "sink vault: would accept",
			"probe":                                       "contoso",
		} {
			result := rig.Run(strings.Fields(command)...)

			assert.Contains(t, result.Stdout, answer, "%s: %s", command, result.Stderr)
			require.True(t, maps.Equal(state, harness.FolderContent(t, rig.Path("state"))), "%s changed the state", command)
			require.True(t, maps.Equal(vault, harness.FolderContent(t, rig.Path("vault"))), "%s changed the archive", command)
		}
	}
}

func TestChangesLandInTheRealStateAndKeepTheOldOne(t *testing.T) {
	t.Parallel()
	change := func(rig *harness.Rig, args ...string) {
		old := rig.ReadFile(harness.StateFile)
		result := rig.Run(args...).RequireExit(0)
		assert.Contains(t, result.Stderr, harness.StateFile+".format-2")
		assert.True(t, bytes.Equal(old, rig.ReadFile(harness.StateFile+".format-2")))
	}

	rig := rigWithOldState(t, 2)
	change(rig, "accept", "--tenant", "contoso")
	assert.Empty(t, coverageAfter(rig, 0, "status").Tenants[0].Gaps)

	rig = rigWithOldState(t, 2)
	rejecting := rig.Status().Sinks[3]
	require.Equal(t, 1, rejecting.DeadLetters)
	change(rig, "dead-letters", "drop", "--sink", rejecting.Name)
	assert.Zero(t, rig.Status().Sinks[3].DeadLetters)

	rig = rigWithOldState(t, 2)
	rig.RemoveAddedSinks()
	change(rig, "forget-sink", "waiting")
	assert.NotContains(t, rig.Run("status").Stdout, "waiting")
}
