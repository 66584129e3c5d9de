package e2e_test

import (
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

// rigFromFormat1 takes over an installation that a release left: sixteen events
// shipped, of which the last five wait for one sink and one is another's dead
// letter, and a signed archive whose first day has expired.
//
// Never make these files again. A new format gets a folder of its own.
func rigFromFormat1(t *testing.T) (rig *harness.Rig, shipped []harness.Event) {
	rig = harness.New(t, simulator.Behaviour{})
	require.NoError(t, os.CopyFS(rig.Dir, os.DirFS("testdata/format-1")))
	rig.Tenant().Start = "2026-01-01"
	shipped = harness.ParseEvents(t, rig.ReadFile("shipped.jsonl"))
	require.Len(t, shipped, 16)
	for _, event := range shipped {
		// The record with no time has that of its collection, which is no guide.
		at, err := time.Parse(time.RFC3339, min(event.Time, "2026-01-04T00:00:00Z"))
		require.NoError(t, err)
		rig.API.Add(simulator.Record{At: at, JSON: event.Record})
	}
	addVault(rig, "")
	rig.AddSink("{name: waiting, type: file, path: waiting.jsonl}")
	return rig, shipped
}

func TestStateOfFormat1OpensWhole(t *testing.T) {
	t.Parallel()
	rig, shipped := rigFromFormat1(t)
	taken := addRejectingSink(t, rig, new(atomic.Bool))

	status := rig.Status()
	assert.Equal(t, "2026-12-21", status.Tenants[0].Mark.Format(time.DateOnly))
	assert.Equal(t, 5, status.Sinks[2].Backlog)
	assert.Equal(t, 1, status.Sinks[3].DeadLetters)

	rig.Run("accept", "--sink", "vault").RequireExit(0) // The archive's key is not kept.
	summary := rig.OnceFailingFor("dead_letters")
	assert.GreaterOrEqual(t, summary.Tenants[0].Fetched, 16)
	assert.Zero(t, summary.New())
	assert.Equal(t, shipped[11:], harness.ParseEvents(t, rig.ReadFile("waiting.jsonl")))
	rig.Run("dead-letters", "retry").RequireExit(0)
	assert.EqualValues(t, 1, taken.Load())
	rig.Once()
}

func TestArchiveOfFormat1OpensWhole(t *testing.T) {
	t.Parallel()
	rig, shipped := rigFromFormat1(t)
	head := strings.TrimSpace(string(rig.ReadFile("head")))
	kept := where(shipped, func(e harness.Event) bool { return e.Time >= "2026-01-02" })

	verifyVault(t, rig, "--public-key", rig.Path("archive.pub"), "--head", head).RequireExit(0)
	found := harness.Run(t, "search", rig.Path(vaultDir), "--output", "jsonl").RequireExit(0).Stdout
	assert.ElementsMatch(t, kept, harness.ParseEvents(t, []byte(found)))
	rig.Run("replay", rig.Path(vaultDir), "--sink", "local").RequireExit(0)
	assert.ElementsMatch(t, kept, rig.Events())

	manifest := rig.ReadFile(vaultDir + "/manifest.jsonl")
	assert.Contains(t, rig.Run("check").RequireExit(1).Stdout, "signing_key_file")
	rig.Run("accept", "--sink", "vault").RequireExit(0) // The archive's key is not kept.
	rig.Run("backfill", "--from", "2026-01-01", "--resend", "vault").RequireExit(0)
	assert.ElementsMatch(t, shipped, harness.ArchivedEvents(t, rig.Path(vaultDir)))
	verifyVault(t, rig, "--head", head).RequireExit(0)

	rig.OnceFailingFor("sink_failing") // The state has a dead letter of a sink that this config lacks.
	rig.Run("forget-sink", "siem").RequireExit(0)
	rig.Once("--sweep")
	verifyVault(t, rig, "--head", head, "--strict", "--from", "2026-01-02", "--to", "2026-02-01").RequireExit(0)
	assert.Equal(t, manifest, rig.ReadFile(vaultDir + "/manifest.jsonl")[:len(manifest)])
}
