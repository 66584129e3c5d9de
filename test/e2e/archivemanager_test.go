package e2e_test

import (
	"os"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"go.uber.org/zap"

	"auditshipper/internal/checkpoint"
	"auditshipper/test/harness"
)

func copyFolder(t *testing.T, from, to string) {
	require.NoError(t, os.CopyFS(to, os.DirFS(from)))
}

// requireHeld requires that every command says why, and that nothing is written.
func requireHeld(t *testing.T, rig *harness.Rig, why string) {
	t.Helper()
	assert.Contains(t, rig.Run("check").RequireExit(1).Stdout, why)
	assert.Contains(t, failingOnce(t, rig).Summary().Sinks[1].Error, why)
	assert.Contains(t, rig.Status().Sinks[1].LastError, "accept --sink vault")
	assert.Contains(t, rig.Run("accept", "--sink", "vault", "--dry-run").RequireExit(0).Stdout, why)
	rig.Run("status", "--max-lag", "1h").RequireExit(1)
}

func TestAnotherFolderAtTheArchivesPathHoldsTheSink(t *testing.T) {
	t.Parallel()
	type swap struct {
		why string
		put func(t *testing.T, rig *harness.Rig)
	}
	inParallel(t, map[string]swap{
		"none":          {"is gone", func(*testing.T, *harness.Rig) {}},
		"an empty one":  {"is empty", func(t *testing.T, rig *harness.Rig) { require.NoError(t, os.Mkdir(rig.Path(vaultDir), 0o700)) }},
		"an older copy": {"older copy", func(t *testing.T, rig *harness.Rig) { copyFolder(t, rig.Path("older"), rig.Path(vaultDir)) }},
		"another":       {"another archive", func(t *testing.T, rig *harness.Rig) { copyFolder(t, mixedArchive(t), rig.Path(vaultDir)) }},
	}, func(t *testing.T, c swap) {
		rig := archivedRig(t, "")
		rig.Once()
		copyFolder(t, rig.Path(vaultDir), rig.Path("older"))
		rig.API.Add(recordAt(rig.Now, "second"))
		rig.Once()
		require.NoError(t, os.Rename(rig.Path(vaultDir), rig.Path("real")))
		c.put(t, rig)
		assert.Contains(t, failingOnce(t, rig).Summary().Sinks[1].Error, c.why, "also with nothing to write")
		rig.API.Add(recordAt(rig.Now, "third"))
		requireHeld(t, rig, c.why)

		require.NoError(t, os.RemoveAll(rig.Path(vaultDir)))
		require.NoError(t, os.Rename(rig.Path("real"), rig.Path(vaultDir)))
		rig.Once()
		requireAllArchived(t, rig)
		assert.Contains(t, rig.Run("accept", "--sink", "vault").RequireExit(0).Stdout, "nothing is waiting")
	})
}

func TestReloadDoesNotClearAHoldAndAcceptDoes(t *testing.T) {
	t.Parallel()
	rig := archivedRig(t, "")
	rig.Config.Schedule = "@every 1s"
	rig.Once()
	daemon := rig.StartDaemon()
	require.NoError(t, os.Rename(rig.Path(vaultDir), rig.Path("real")))
	require.NoError(t, os.Mkdir(rig.Path(vaultDir), 0o700))
	rig.API.Add(recordAt(time.Now(), "fresh"))
	daemon.Await("a backlog", func() bool { return rig.Status().Sinks[1].Backlog == 1 })
	rig.Run("reload").RequireExit(0)
	assert.Contains(t, rig.Status().Sinks[1].LastError, "is empty")
	assert.Empty(t, harness.FolderContent(t, rig.Path(vaultDir)))

	rig.Run("accept", "--sink", "vault").RequireExit(0)

	awaitHealth(rig, daemon)
	requireAllArchived(t, rig)
	rig.RequireAllShipped()
}

func TestNewPathStartsANewArchiveAndAMovedOneGoesOn(t *testing.T) {
	t.Parallel()
	rig := archivedRig(t, "")
	rig.Once()
	moveTo := func(path string) harness.Result {
		rig.RemoveAddedSinks()
		rig.AddSink("{name: vault, type: archive, path: %s}", path)
		rig.API.Add(recordAt(rig.Now, path))
		return rig.Run("once").RequireExit(0)
	}
	require.NoError(t, os.Rename(rig.Path(vaultDir), rig.Path("moved")))
	assert.NotContains(t, moveTo("moved").Stderr, "new archive")
	harness.RequireSame(t, rig.API.Records(), harness.ArchivedEvents(t, rig.Path("moved")))
	assert.Contains(t, moveTo("new").Stderr, "new archive")
	assert.Len(t, harness.ArchivedEvents(t, rig.Path("new")), 1)
}

func TestRunWithoutTheSigningKeySpoilsNothing(t *testing.T) {
	t.Parallel()
	rig := archivedRig(t, "signing_key_file: own.key")
	publicKey := rig.WriteKeyPair("own")
	rig.Once()
	rig.RemoveAddedSinks()
	addVault(rig, "")
	rig.API.Add(recordAt(rig.Now, "waits"))
	requireHeld(t, rig, "signing_key_file")

	rig.RemoveAddedSinks()
	addVault(rig, "signing_key_file: own.key")
	rig.Once()
	requireAllArchived(t, rig)
	verifyVault(t, rig, "--public-key", publicKey).RequireExit(0)
}

func TestLikelyTypoInRetentionWaitsForConfirmation(t *testing.T) {
	t.Parallel()
	rig := archivedRig(t, "retention: 7y")
	rig.Once()
	retain := func(span string) string {
		rig.RemoveAddedSinks()
		addVault(rig, "retention: "+span)
		return rig.Run("check").RequireExit(0).Stdout
	}
	// Near midnight, the oldest or the newest day may have no record.
	assert.Regexp(t, `from 7y to 15d, which removes [456] of the archive's 2[01] days`, retain("15d"))
	assert.Contains(t, retain("2d"), "accept --sink vault")
	for range 2 {
		rig.API.Add(recordAt(rig.Now, "the sink works meanwhile"))
		assert.Contains(t, rig.Run("once").RequireExit(0).Stderr, "accept --sink vault")
		requireAllArchived(t, rig)
	}
	assert.Contains(t, requireWarning(t, rig, "retention_waiting").Message, "from 7y to 2d")
	assert.NotContains(t, retain("7y"), "retention")
	assert.NotContains(t, rig.Run("once").RequireExit(0).Stderr, "retention")

	retain("2d")
	rig.Run("accept", "--sink", "vault", "--dry-run").RequireExit(0)
	rig.Once()
	requireAllArchived(t, rig)
	rig.Run("accept", "--sink", "vault").RequireExit(0)
	rig.Once()
	assert.LessOrEqual(t, len(harness.ArchiveFiles(t, rig.Path(vaultDir))), 3)
	verifyVault(t, rig).RequireExit(0)
}

func TestLikelyTypoInRetentionTakesEffectAfterSevenDays(t *testing.T) {
	t.Parallel()
	rig := archivedRig(t, "")
	rig.Once()
	rig.RemoveAddedSinks()
	addVault(rig, "retention: 2d")
	rig.Once()
	filesAfter := func(waited time.Duration) int {
		store, err := checkpoint.Open(rig.Path("state"), zap.NewNop())
		require.NoError(t, err)
		require.NoError(t, store.UpdateArchive(rig.Path(vaultDir), func(a *checkpoint.Archive) { a.WaitingSince = rig.Ago(waited) }))
		require.NoError(t, store.Close())
		rig.Once()
		return len(harness.ArchiveFiles(t, rig.Path(vaultDir)))
	}
	assert.GreaterOrEqual(t, filesAfter(7*day-time.Hour), 20)
	assert.LessOrEqual(t, filesAfter(7*day+time.Hour), 3)
}

func TestRecordDated1970IsKeptFromWhenItWasFiled(t *testing.T) {
	t.Parallel()
	rig := archivedRig(t, "retention: 1y")
	rig.API.Add(recordAt(rig.Ago(time.Minute), "epoch").With("actionTime", `"1970-01-01T00:00:00Z"`))
	rig.Once()
	rig.Once("--sweep")

	assert.Len(t, harness.ArchivedEvents(t, rig.Path(vaultDir)), 401)
	assert.Contains(t, harness.Run(t, "search", rig.Path(vaultDir), "--to", "1971-01-01").RequireExit(0).Stdout, "epoch")
	verifyVault(t, rig).RequireExit(0)
}

func TestSystemFilesAreOnlyMentioned(t *testing.T) {
	t.Parallel()
	rig := archivedRig(t, "")
	copyFolder(t, mixedArchive(t), rig.Path(vaultDir+"/.snapshot/nightly.0"))
	rig.Once()
	rig.WriteFile(vaultDir+"/contoso/Thumbs.db", []byte("x"))

	assert.Equal(t, 2, strings.Count(verifyVault(t, rig, "--strict").RequireExit(0).Stdout, "ignored: "))
	found := harness.Run(t, "search", rig.Path(vaultDir), "--json").RequireExit(0).Stdout
	harness.RequireSame(t, rig.API.Records(), harness.ParseEvents(t, []byte(found)))
}

func TestVerdictCountsAnUnfinishedWrite(t *testing.T) {
	t.Parallel()
	rig := archivedRig(t, "")
	rig.Once()
	rig.API.Add(recordAt(rig.Now, "last"))
	rig.Once()
	lines := strings.SplitAfter(string(rig.ReadFile(vaultDir+"/manifest.jsonl")), "\n")
	rig.WriteFile(vaultDir+"/manifest.jsonl", []byte(strings.Join(lines[:len(lines)-2], "")))

	verdict := verifyVault(t, rig).RequireExit(0).Stdout
	assert.NotContains(t, verdict, "every byte")
	assert.Contains(t, verdict, "events 1; --strict")
	verifyVault(t, rig, "--strict").RequireExit(1)
}
