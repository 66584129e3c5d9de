package e2e_test

import (
	"os"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"auditshipper/internal/aos/simulator"
	"auditshipper/test/harness"
)

// newLostHost has lost its host before any day was sealed, and has only the config on another.
func newLostHost(t *testing.T, start time.Duration) mirrored {
	m := newMirrored(t, "", "")
	m.Once()
	for _, name := range []string{"state", vaultDir, harness.OutputFile} {
		require.NoError(t, os.RemoveAll(m.Path(name)))
	}
	m.Tenant().Start = harness.Timestamp(m.Ago(start))
	return m
}

// newRebuilt has also restored its archive there.
func newRebuilt(t *testing.T, start time.Duration) mirrored {
	m := newLostHost(t, start)
	m.audit("restore", mirrorURL, m.Path(vaultDir)).RequireExit(0)
	return m
}

// verifySealed judges the days that are old enough for a seal.
func (m mirrored) verifySealed() harness.Result {
	return verifyVault(m.t, m.Rig, "--from", m.Ago(18*day).Format(time.DateOnly), "--to", m.Ago(9*day).Format(time.DateOnly))
}

func TestNewHostWithALateStartIsToldWhichDaysToCollect(t *testing.T) {
	m := newRebuilt(t, day)
	m.API.Add(recordAt(m.Ago(12*day), "late"))

	m.OnceFailingFor("archive_incomplete", "--sweep")
	c := requireError(t, m.Rig, "archive_incomplete")
	assert.Contains(t, c.Message, "no sweep will seal")
	assert.Regexp(t, "warning +sink vault.*no sweep will seal", m.Run("check").RequireExit(0).Stdout)
	m.verifySealed().RequireExit(1)

	m.Run(commandInFix(t, c, "backfill")...).RequireExit(0)
	requireNoCondition(t, m.Rig)
	m.Once("--sweep")

	m.verifySealed().RequireExit(0)
	m.Run("repair", "--sink", "vault").RequireExit(0) // It compares again.
	m.requireWhole()
}

func TestArchiveThatIsRestoredAfterTheFirstRunIsComparedToo(t *testing.T) {
	m := newLostHost(t, day)
	conditionIn(t, failingOnce(t, m.Rig).Summary().Conditions, "mirror_faulty")

	m.audit("restore", mirrorURL, m.Path(vaultDir)).RequireExit(0)

	m.OnceFailingFor("archive_incomplete")
}

func TestNewHostMayLeaveTheOldDaysUnsealed(t *testing.T) {
	m := newRebuilt(t, day)
	daemon := m.StartDaemon()
	awaitCondition(m.Rig, daemon, "archive_incomplete")

	m.Run(commandInFix(t, requireError(t, m.Rig, "archive_incomplete"), "accept")...).RequireExit(0)

	m.Run("repair", "--sink", "vault").RequireExit(0)
	requireNoCondition(t, m.Rig)
	m.verifySealed().RequireExit(1)
}

func TestNewHostWithTheOldStartSealsEveryDay(t *testing.T) {
	m := newRebuilt(t, harness.History)

	assert.Empty(t, m.Once().Conditions)
	m.Once("--sweep")

	m.verifySealed().RequireExit(0)
	m.requireWhole()
}

func TestDaysThatAnArchiveWasNeverGivenAreNoError(t *testing.T) {
	t.Parallel()
	inParallel(t, map[string]func(*harness.Rig){
		"it was added to the config late": func(rig *harness.Rig) {
			rig.Once()
			addVault(rig, "")
			rig.API.Add(recordAt(rig.Now, "its first"))
			rig.Once()
		},
		"an old range was backfilled": func(rig *harness.Rig) {
			addVault(rig, "")
			rig.Once()
			rig.Backfill(rig.Ago(50*day), rig.Ago(40*day))
		},
	}, func(t *testing.T, arrange func(*harness.Rig)) {
		rig := harness.New(t, simulator.Behaviour{})
		rig.API.Add(simulator.Generate(1, 400, rig.Ago(60*day), rig.Now)...)
		arrange(rig)

		for range 2 {
			rig.Run("repair", "--sink", "vault").RequireExit(0) // It compares, as a verification would.
			rig.Run("status", "--max-lag", "1h").RequireExit(0)
			rig.Once("--sweep")
		}
	})
}

func TestLostStateLearnsATenantsEarlierNameFromItsSeals(t *testing.T) {
	t.Parallel()
	s := newSealedRig(t)
	require.NoError(t, os.RemoveAll(s.Path("state")))
	s.Tenant().ID, s.Tenant().Name, s.Tenant().Start = "contoso", "emea", harness.Timestamp(s.Ago(time.Hour))

	s.OnceFailingFor("archive_incomplete")

	s.Run(commandInFix(t, requireError(t, s.Rig, "archive_incomplete"), "backfill")...).RequireExit(0)
	requireNoCondition(t, s.Rig)
}

func TestDayThatABackfillCutsInTwoIsAWarning(t *testing.T) {
	t.Parallel()
	rig := harness.New(t, simulator.Behaviour{})
	addVault(rig, "")
	midnight := rig.Now.Truncate(day)
	rig.Tenant().Start = harness.Timestamp(midnight.Add(-2 * day))
	old := midnight.Add(-40 * day)
	rig.API.Add(recordAt(old.Add(-time.Hour), "the oldest"), recordAt(old.Add(time.Hour), "in the morning"), recordAt(rig.Ago(time.Hour), "recent"))
	rig.Once()

	rig.Backfill(old.Add(-day), old.Add(12*time.Hour))
	rig.Run("repair", "--sink", "vault").RequireExit(0) // It compares, as a verification would.
	assert.Contains(t, requireWarning(t, rig, "days_unsealable").Message, old.Format(time.DateOnly))

	rig.Backfill(old.Add(-day), old.Add(day))
	requireNoCondition(t, rig)
}
