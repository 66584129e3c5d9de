package e2e_test

import (
	"bytes"
	"io/fs"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"auditshipper/internal/aos/simulator"
	"auditshipper/test/harness"
)

const vaultDir = "vault"

func addVault(rig *harness.Rig, settings string) {
	rig.AddSink("{name: vault, type: archive, path: %s, %s}", vaultDir, settings)
}

func archivedRig(t *testing.T, settings string) *harness.Rig {
	rig := harness.New(t, simulator.Behaviour{})
	addVault(rig, settings)
	rig.Populate(1, 400)
	return rig
}

func requireAllArchived(t *testing.T, rig *harness.Rig) {
	t.Helper()
	harness.RequireSame(t, rig.API.Records(), harness.ArchivedEvents(t, rig.Path(vaultDir)))
}

func verifyVault(t *testing.T, rig *harness.Rig, flags ...string) harness.Result {
	t.Helper()
	return harness.Run(t, append([]string{"verify", rig.Path(vaultDir)}, flags...)...)
}

func TestPollsAndLateRecordsJoinTheirDay(t *testing.T) {
	t.Parallel()
	rig := archivedRig(t, "")
	rig.Once()
	files := harness.ArchiveFiles(t, rig.Path(vaultDir))

	for _, late := range series(rig.Ago(3*day), 3) {
		rig.API.Add(late)
		rig.Once("--sweep")
	}

	assert.Equal(t, files, harness.ArchiveFiles(t, rig.Path(vaultDir)))
	requireAllArchived(t, rig)
	verifyVault(t, rig).RequireExit(0)
	t.Run("zstd and jq read it", func(t *testing.T) {
		for _, tool := range []string{"zstd", "jq"} {
			if _, err := exec.LookPath(tool); err != nil {
				harness.Lacking(t, tool)
			}
		}
		ids, err := exec.Command("sh", append([]string{"-c", `zstd -dc "$@" | jq -r .id`, "sh"}, files...)...).Output()
		require.NoError(t, err)
		assert.Len(t, harness.Lines(t, ids), 403)
	})
}

func TestArchiveTakesAtMost60BytesARecordAfterABackfill(t *testing.T) {
	t.Parallel()
	const records = 20_000
	rig := harness.New(t, simulator.Behaviour{})
	addVault(rig, "")
	rig.Populate(1, records)

	rig.Backfill(rig.Ago(harness.History), rig.Now)

	var size int64
	require.NoError(t, filepath.Walk(rig.Path(vaultDir), func(_ string, info fs.FileInfo, err error) error {
		if err == nil && !info.IsDir() {
			size += info.Size()
		}
		return err
	}))
	assert.LessOrEqual(t, size, int64(60*records))
}

func TestLostStateAddsNoDuplicatesToTheArchive(t *testing.T) {
	t.Parallel()
	rig := archivedRig(t, "")
	rig.API.Add(recordAt(rig.Ago(longAgo), "timeless").WithTime(simulator.MissingTime))
	rig.Once()
	require.NoError(t, os.RemoveAll(rig.Path("state")))
	rig.API.Add(recordAt(rig.Ago(longAgo), "new"))

	rig.Once()

	requireAllArchived(t, rig)
	verifyVault(t, rig).RequireExit(0)
}

func TestVerifyNamesEachTamperedFile(t *testing.T) {
	t.Parallel()
	rig := archivedRig(t, "")
	rig.Once()
	files := harness.ArchiveFiles(t, rig.Path(vaultDir))
	edit := func(path string, change func([]byte) []byte) {
		content, err := os.ReadFile(path)
		require.NoError(t, err)
		require.NoError(t, os.WriteFile(path, change(content), 0o600))
	}
	edit(files[1], func(content []byte) []byte { content[50] ^= 1; return content })
	edit(files[2], func(content []byte) []byte { return content[:len(content)-1] })
	edit(files[3], func(content []byte) []byte { return append(content, content...) })
	require.NoError(t, os.Remove(files[4]))
	rig.WriteFile(vaultDir+"/note\x1b[2J", nil)
	edit(rig.Path(vaultDir+"/manifest.jsonl"), func(content []byte) []byte {
		return bytes.Replace(content, []byte(`"time":"2`), []byte(`"time":"1`), 1)
	})

	report := verifyVault(t, rig).RequireExit(1).Stdout

	for i, kind := range []string{"changed", "cut", "extended", "removed"} {
		assert.Regexp(t, `(?m)^`+kind+`: .*`+filepath.Base(files[i+1]), report)
	}
	assert.Contains(t, report, `planted: note\x1b[2J`)
	assert.Contains(t, report, "edited: manifest.jsonl: line 1")
	assert.Contains(t, report, "faults 6")
}

func TestVerifyHoldsAnArchiveToItsKeyAndHead(t *testing.T) {
	t.Parallel()
	rig, unsigned := archivedRig(t, "signing_key_file: own.key"), archivedRig(t, "")
	own, other := rig.WriteKeyPair("own"), rig.WriteKeyPair("other")
	rig.Once()
	unsigned.Once()
	earlierHead := rig.Status().Sinks[1].Head
	require.NoError(t, os.CopyFS(rig.Path("copy"), os.DirFS(rig.Path(vaultDir))))
	rig.API.Add(recordAt(rig.Now, "later"))
	log := rig.Run("once").RequireExit(0).Stderr
	head := rig.Status().Sinks[1].Head

	assert.Contains(t, log, head)
	verifyVault(t, rig, "--public-key", own, "--head", head).RequireExit(0)
	verifyVault(t, rig, "--head", strings.ToUpper(earlierHead)).RequireExit(0)
	assert.Contains(t, verifyVault(t, rig, "--public-key", other).RequireExit(1).Stdout, "another key")
	both := rig.WriteFile("both.pub", append(rig.ReadFile("other.pub"), rig.ReadFile("own.pub")...))
	verifyVault(t, rig, "--public-key", rig.Path(both)).RequireExit(0)
	assert.Contains(t, verifyVault(t, unsigned, "--public-key", own).RequireExit(1).Stdout, "not signed")
	assert.Contains(t, harness.Run(t, "verify", rig.Path("copy"), "--head", head).RequireExit(1).Stdout, "rolled back")
	verifyVault(t, rig, "--head", "").RequireExit(64)
	verifyVault(t, rig, "--public-key", rig.Path("own.key")).RequireExit(64)
}

func TestRetentionRemovesWholeDaysAndVerifyStillPasses(t *testing.T) {
	t.Parallel()
	inParallel(t, map[string]func(*harness.Rig){
		"once": func(rig *harness.Rig) { rig.Once() },
		"run": func(rig *harness.Rig) {
			daemon := rig.StartDaemon()
			daemon.AwaitLog("retention removed")
			daemon.Stop(syscall.SIGTERM).RequireExit(0)
		},
	}, func(t *testing.T, apply func(*harness.Rig)) {
		rig := archivedRig(t, "")
		rig.Once()
		rig.RemoveAddedSinks()
		// Near noon, so that the limit is in one day however long the test takes.
		keptFrom := rig.Ago(10 * day).Truncate(day)
		addVault(rig, "retention: "+rig.Now.Sub(keptFrom.Add(12*time.Hour)).String())

		apply(rig)

		kept := where(rig.API.Records(), func(r simulator.Record) bool { return !r.At.Before(keptFrom) })
		harness.RequireSame(t, kept, harness.ArchivedEvents(t, rig.Path(vaultDir)))
		assert.Contains(t, verifyVault(t, rig).RequireExit(0).Stdout, keptFrom.Format(time.DateOnly))
		rig.Run("reconcile", "--from", "21d").RequireExit(0)
	})
}

func TestRetentionGoesByTheAPIsClock(t *testing.T) {
	t.Parallel()
	rig := archivedRig(t, "")
	rig.Once()
	require.NoError(t, os.RemoveAll(rig.Path("state")))
	rig.RemoveAddedSinks()
	addVault(rig, "retention: 12d")

	rig.API.SetBehaviour(simulator.Behaviour{Intercept: always(simulator.AuditAPI, simulator.Disconnect())})
	failingOnce(t, rig)
	rig.API.SetBehaviour(simulator.Behaviour{ClockSkew: -10 * day})
	rig.Once()

	requireAllArchived(t, rig)
}

func TestWrongOrNewerFolderIsRefusedUntouched(t *testing.T) {
	t.Parallel()
	type folder struct{ file, content, hint string }
	inParallel(t, map[string]folder{
		"another folder": {"notes.txt", "mine", "not an archive"},
		"newer format":   {"manifest.jsonl", `{"format":4}` + "\n", "newer"},
	}, func(t *testing.T, c folder) {
		rig := archivedRig(t, "retention: 1d")
		require.NoError(t, os.Mkdir(rig.Path(vaultDir), 0o700))
		name := rig.WriteFile(vaultDir+"/"+c.file, []byte(c.content))

		assert.Contains(t, verifyVault(t, rig).RequireExit(1).Stderr, c.hint)
		assert.Contains(t, rig.Run("replay", rig.Path(vaultDir), "--sink", "local").RequireExit(1).Stderr, c.hint)
		assert.Contains(t, rig.Run("check").RequireExit(1).Stdout, c.hint)
		assert.Contains(t, failingOnce(t, rig).Summary().Sinks[1].Error, c.hint)

		entries, err := os.ReadDir(rig.Path(vaultDir))
		require.NoError(t, err)
		assert.Len(t, entries, 1)
		assert.Equal(t, c.content, string(rig.ReadFile(name)))
	})
}
