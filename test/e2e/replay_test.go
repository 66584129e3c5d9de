package e2e_test

import (
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"auditshipper/internal/aos/simulator"
	"auditshipper/test/harness"
)

func TestReplayGivesASinkARangeWithItsIDs(t *testing.T) {
	t.Parallel()
	withAndWithoutDaemon(t, func(t *testing.T, rig *harness.Rig, startDaemon func()) {
		addVault(rig, "")
		rig.AddTenant("other")
		rig.Populate(1, 200)
		from, to := rig.Ago(9*day), rig.Ago(4*day)
		rig.API.Add(recordAt(from, "first"), recordAt(to, "left out"))
		rig.Once()
		rig.AddSink("{name: new, type: file, path: new.jsonl, tenants: [contoso]}")
		rig.API.Close()
		startDaemon()

		rig.Run("replay", rig.Path(vaultDir), "--sink", "new", "--from", harness.Timestamp(from), "--to", harness.Timestamp(to)).RequireExit(0)
		rig.Run("replay", rig.Path(vaultDir), "--sink", "vault").RequireExit(0)

		want := where(eventsOf("contoso", rig.Events()), func(e harness.Event) bool {
			return e.Time >= harness.Timestamp(from) && e.Time < harness.Timestamp(to)
		})
		require.NotEmpty(t, want)
		assert.ElementsMatch(t, want, harness.ParseEvents(t, rig.ReadFile("new.jsonl")))
		assert.ElementsMatch(t, rig.Events(), harness.ArchivedEvents(t, rig.Path(vaultDir)))
		rig.Run("replay", rig.Path(vaultDir), "--sink", "new", "--tenant", "other").RequireExit(64)
		rig.Run("replay", rig.Path(vaultDir), "--sink", "nwe").RequireExit(64)
	})
}

func TestReplaySendsNothingThatFailsItsHash(t *testing.T) {
	t.Parallel()
	rig := archivedRig(t, "")
	rig.Once()
	rig.AddSink("{name: new, type: file, path: new.jsonl}")
	files := harness.ArchiveFiles(t, rig.Path(vaultDir))
	forged, err := os.ReadFile(files[2]) // Sound zstd, but not what the manifest lists.
	require.NoError(t, err)
	require.NoError(t, os.WriteFile(files[1], forged, 0o600))

	assert.Contains(t, rig.Run("replay", rig.Path(vaultDir), "--sink", "new").RequireExit(1).Stdout, filepath.Base(files[1]))
	assert.NoFileExists(t, rig.Path("new.jsonl"))

	rig.Run("replay", rig.Path(vaultDir), "--sink", "new", "--skip-damaged").RequireExit(1)
	sound := where(rig.API.Records(), func(r simulator.Record) bool { return !strings.Contains(files[1], r.At.UTC().Format(time.DateOnly)) })
	harness.RequireSame(t, sound, harness.ParseEvents(t, rig.ReadFile("new.jsonl")))
}
