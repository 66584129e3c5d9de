package e2e_test

import (
	"bytes"
	"net/http"
	"os"
	"syscall"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"auditshipper/internal/aos/simulator"
	"auditshipper/internal/platform/bucket/buckettest"
	"auditshipper/test/harness"
)

// backUp copies the state and the archive, and returns the function that puts both back.
func backUp(t *testing.T, rig *harness.Rig) (putBack func()) {
	folders := []string{"state", vaultDir}
	for _, folder := range folders {
		copyFolder(t, rig.Path(folder), rig.Path(folder+".backup"))
	}
	return func() {
		for _, folder := range folders {
			require.NoError(t, os.RemoveAll(rig.Path(folder)))
			require.NoError(t, os.Rename(rig.Path(folder+".backup"), rig.Path(folder)))
		}
	}
}

// newRolledBack has last night's state and archive, a mirror that has gone on, and records that neither has.
func newRolledBack(t *testing.T) mirrored {
	m := newMirrored(t, "", "interval: 100ms,")
	m.Config.Schedule = "@every 1s"
	m.Once()
	putBack := backUp(t, m.Rig)
	m.collectMore("only in the mirror")
	putBack()
	m.API.Add(recordAt(m.Now, "after the restore"))
	return m
}

// restoreAsAdvised does what the fix of mirror_faulty says.
func (m mirrored) restoreAsAdvised(c harness.Condition) {
	m.t.Helper()
	require.Contains(m.t, c.Fix, "move the folder away")
	require.NoError(m.t, os.Rename(m.Path(vaultDir), m.Path("moved away")))
	m.audit(commandInFix(m.t, c, "restore")...).RequireExit(0)
}

func (m mirrored) requireWhole() {
	m.t.Helper()
	requireNoCondition(m.t, m.Rig)
	requireAllArchived(m.t, m.Rig)
	m.requireRestores()
}

func TestBackupBesideAMirrorThatHasGoneOnIsHeld(t *testing.T) {
	m := newRolledBack(t)
	before, puts := harness.FolderContent(t, m.Path(vaultDir)), m.s3.Count(http.MethodPut)

	assert.Regexp(t, "failed +sink vault.*is ahead of.*auditshipper restore", m.Run("check").RequireExit(1).Stdout)
	assert.NotContains(t, failingOnce(t, m.Rig).Output(), "another writer")
	assert.Contains(t, m.Run("accept", "--sink", "vault").RequireExit(1).Stderr, "would fork the chain")
	m.Run("repair", "--sink", "vault").RequireExit(1)
	daemon := m.StartDaemon()
	m.Run("reload").RequireExit(0)
	awaitPolls(m.Rig, daemon, 2)
	c := requireError(t, m.Rig, "mirror_faulty")
	daemon.Stop(syscall.SIGTERM).RequireExit(0)

	assert.Contains(t, c.Message, "is ahead of")
	assert.Equal(t, before, harness.FolderContent(t, m.Path(vaultDir)))
	assert.Equal(t, puts, m.s3.Count(http.MethodPut))

	m.restoreAsAdvised(c)
	m.Once()
	m.requireWhole()
}

func TestBackupBesideAMirrorThatHasNotGoneOnIsUsed(t *testing.T) {
	m := newMirrored(t, "", "")
	m.Once()
	putBack := backUp(t, m.Rig)
	m.Once()
	putBack()

	m.collectMore("after the restore")

	m.requireWhole()
}

func TestBackupGoesOnBesideASilentBucketAndItsForkIsMended(t *testing.T) {
	harness.Slow(t)
	t.Parallel()
	for name, fault := range map[string]buckettest.Fault{"down": buckettest.Down, "stalled": buckettest.Stall} {
		t.Run(name, func(t *testing.T) {
			m := newRolledBack(t)
			clearFault := m.s3.Inject(fault)
			daemon := m.StartDaemon()
			daemon.Await("the archive goes on", func() bool {
				return m.LineCount(harness.OutputFile) > len(m.API.Records()) && m.Status().Sinks[1].Backlog == 0
			})
			daemon.Stop(syscall.SIGTERM).RequireExit(0)
			requireAllArchived(t, m.Rig)

			clearFault()
			puts := m.s3.Count(http.MethodPut)
			failingOnce(t, m.Rig)
			c := requireError(t, m.Rig, "mirror_faulty")
			assert.Regexp(t, "has forked.*restored from a backup", c.Message)
			assert.Equal(t, puts, m.s3.Count(http.MethodPut))

			m.restoreAsAdvised(c)
			failingOnce(t, m.Rig)
			assert.Contains(t, requireError(t, m.Rig, "sink_held").Fix, "accept --sink vault")
			m.Run("accept", "--sink", "vault").RequireExit(0)
			requireError(t, m.Rig, "archive_incomplete")
			m.Once()
			m.requireWhole()
		})
	}
}

// newIncomplete has accepted an older copy of its archive, which lacks a record that the API
// no longer has. The folder "whole" is the archive as it was.
func newIncomplete(t *testing.T) (rig *harness.Rig, all []simulator.Record, c harness.Condition) {
	t.Parallel()
	rig = archivedRig(t, "")
	rig.Once()
	copyFolder(t, rig.Path(vaultDir), rig.Path("older"))
	gone := recordAt(rig.Ago(time.Minute), "gone from the API")
	rig.API.Add(gone, recordAt(gone.At, "still there"))
	rig.Once()
	all = rig.API.Records()
	// Another takes its place, so that the API shows no fewer than before.
	rig.API.Remove(simulator.Is(gone))
	other := recordAt(gone.At, "in its place")
	rig.API.Add(other)
	require.NoError(t, os.Rename(rig.Path(vaultDir), rig.Path("whole")))
	require.NoError(t, os.Rename(rig.Path("older"), rig.Path(vaultDir)))
	rig.Run("accept", "--sink", "vault").RequireExit(0)

	for range 2 {
		rig.OnceFailingFor("archive_incomplete")
	}
	requireAllArchived(t, rig)
	c = requireError(t, rig, "archive_incomplete")
	assert.Contains(t, c.Message, "lacks 1 collected event of the day "+gone.At.Format(time.DateOnly))
	assert.Equal(t, "vault contoso", c.Sink+" "+c.Tenant)
	return rig, append(all, other), c
}

func TestEventThatTheAPINoLongerHasComesBackFromACopy(t *testing.T) {
	rig, all, c := newIncomplete(t)
	replay := commandInFix(t, c, "replay")
	replay[1] = rig.Path("whole")

	rig.Run(replay...).RequireExit(0)

	requireNoCondition(t, rig)
	harness.RequireSame(t, all, harness.ArchivedEvents(t, rig.Path(vaultDir)))
}

func TestEventThatTheAPINoLongerHasCanBeGivenUp(t *testing.T) {
	rig, _, c := newIncomplete(t)
	assert.Contains(t, rig.Run(commandInFix(t, c, "repair")...).RequireExit(1).Stdout, "archive_incomplete")
	assert.Contains(t, rig.Run("accept", "--sink", "vault", "--dry-run").RequireExit(0).Stdout, "lacks 1 collected event")
	requireError(t, rig, "archive_incomplete")

	rig.Run(commandInFix(t, c, "accept")...).RequireExit(0)

	requireNoCondition(t, rig)
	rig.Run("repair", "--sink", "vault").RequireExit(0) // It compares again.
	assert.Empty(t, rig.Once().Conditions)
}

func TestEventThatWasGivenUpComesBackUnderWiderFilters(t *testing.T) {
	t.Parallel()
	rig := archivedRig(t, "")
	rig.Once()
	copyFolder(t, rig.Path(vaultDir), rig.Path("older"))
	hidden := recordAt(rig.Ago(time.Minute), "of another product")
	hidden.Product = "Office365Backup"
	rig.API.Add(hidden)
	rig.Once()
	require.NoError(t, os.RemoveAll(rig.Path(vaultDir)))
	require.NoError(t, os.Rename(rig.Path("older"), rig.Path(vaultDir)))
	compareUnder := func(products ...string) {
		rig.Config.Tenants[0].Products = products
		rig.Once()
		rig.Run("repair", "--sink", "vault").RequireExit(0)
		requireNoCondition(t, rig)
	}
	rig.Config.Tenants[0].Products = []string{"Portal", "GovernanceAutomation"}
	rig.Run("accept", "--sink", "vault").RequireExit(0)
	rig.OnceFailingFor("archive_incomplete")
	assert.Contains(t, requireError(t, rig, "archive_incomplete").Message, "under the tenant's present `products`")
	rig.Run("accept", "--sink", "vault").RequireExit(0)

	compareUnder("Portal")
	compareUnder()

	requireAllArchived(t, rig)
}

func TestFileBeyondRepairCanBeGivenUpThoughVerifyStillFails(t *testing.T) {
	t.Parallel()
	s := newSealedRig(t)
	s.API.Remove(s.on(18))
	require.NoError(t, os.Remove(s.file(18)))

	s.Run("repair", "--sink", "vault").RequireExit(1)
	c := requireError(t, s.Rig, "archive_faulty")
	assert.Contains(t, failingOnce(t, s.Rig).Summary().Conditions.Codes(), "archive_faulty")

	assert.Contains(t, s.Run(commandInFix(t, c, "accept")...).RequireExit(0).Stdout, s.date(18))

	s.Once()
	requireNoCondition(t, s.Rig)
	verifyVault(t, s.Rig).RequireExit(1)
	s.Run("repair", "--sink", "vault").RequireExit(1) // It verifies again.
	requireNoCondition(t, s.Rig)

	s.API.Remove(s.on(17))
	require.NoError(t, os.Remove(s.file(17)))
	s.Run("repair", "--sink", "vault").RequireExit(1)
	assert.Contains(t, requireError(t, s.Rig, "archive_faulty").Message, s.date(17), "only that file was given up")
}

func TestDamagedFileOfATenantThatHasLeftCanBeGivenUp(t *testing.T) {
	t.Parallel()
	s := newSealedRig(t)
	require.NoError(t, os.Remove(s.file(18)))
	s.Tenant().Name, s.Tenant().ClientID = "fabrikam", "another-app"
	s.Once()

	assert.Contains(t, s.Run("repair", "--sink", "vault").RequireExit(1).Stdout, "put that tenant back into the config")
	s.Run(commandInFix(t, requireError(t, s.Rig, "archive_faulty"), "accept")...).RequireExit(0)
	requireNoCondition(t, s.Rig)

	s.Tenant().Name, s.Tenant().ClientID = "contoso", simulator.DefaultClientID
	s.Run("repair", "--sink", "vault").RequireExit(0)
	verifyVault(t, s.Rig).RequireExit(0)
}

func TestOnceVerifiesAnArchiveThatItCannotSeal(t *testing.T) {
	t.Parallel()
	rig := archivedRig(t, "")
	rig.Once()
	require.NoError(t, os.RemoveAll(rig.Path("state")))
	manifest := rig.ReadFile(vaultDir + "/manifest.jsonl")
	rig.WriteFile(vaultDir+"/manifest.jsonl", bytes.Replace(manifest, []byte(`"seq":2,`), []byte(`"seq":9,`), 1))

	failingOnce(t, rig)

	assert.Contains(t, requireError(t, rig, "archive_faulty").Fix, "Put the manifest back")
}
