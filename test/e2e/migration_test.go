package e2e_test

import (
	"os"
	"sync/atomic"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"auditshipper/test/harness"
)

// Each kill comes a little longer after the migration's first write.
func TestMigrationSurvivesAKill(t *testing.T) {
	t.Parallel()
	for step := range 12 {
		rig, shipped := rigFromFormat1(t)
		addRejectingSink(t, rig, new(atomic.Bool))
		long := time.Unix(1, 0)
		require.NoError(t, os.Chtimes(rig.Path(harness.StateFile), long, long))
		process := rig.Start("status")
		for untouched := true; untouched && !process.Exited(); {
			info, err := os.Stat(rig.Path(harness.StateFile))
			require.NoError(t, err)
			untouched = info.ModTime().Equal(long)
		}
		for began := time.Now(); time.Since(began) < time.Duration(step*step)*20*time.Microsecond; {
			continue // A timer is too coarse to hit the commit.
		}
		process.Kill()

		status := rig.Status()
		assert.Equal(t, "2026-12-21", status.Tenants[0].Mark.Format(time.DateOnly))
		assert.Equal(t, []int{5, 1}, []int{status.Sinks[2].Backlog, status.Sinks[3].DeadLetters})
		rig.Run("accept", "--sink", "vault").RequireExit(0) // The archive's key is not kept.
		assert.Zero(t, rig.Once().New())
		assert.Equal(t, shipped[11:], harness.ParseEvents(t, rig.ReadFile("waiting.jsonl")))
	}
}
