package e2e_test

import (
	"net/http"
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

type reconciliation struct {
	OK      bool
	Advice  []string `json:"mend"`
	Tenants []struct {
		API   int
		Error string
		Days  []reconciledDay
	}
}

type reconciledDay struct {
	Day            string
	API, Collected int
	NeverCollected int `json:"never_collected"`
	NoLongerInAPI  int `json:"no_longer_in_api"`
	Archives       []holding
}

type holding struct{ Holds, Lacks int }

func reconcile(rig *harness.Rig, code int) reconciliation {
	from := harness.Timestamp(rig.Ago(harness.History))
	return harness.Decode[reconciliation](rig.Run("reconcile", "--json", "--retry-for", "0", "--from", from).RequireExit(code))
}

func (r reconciliation) fix(t *testing.T) {
	require.NotEmpty(t, r.Advice)
	for _, command := range r.Advice {
		harness.Run(t, strings.Fields(strings.ReplaceAll(command, "'", ""))[1:]...).RequireExit(0)
	}
}

func TestReconcileFindsAGapAndItsCommandFillsIt(t *testing.T) {
	t.Parallel()
	withAndWithoutDaemon(t, func(t *testing.T, rig *harness.Rig, startDaemon func()) {
		addVault(rig, "")
		noon := rig.Ago(longAgo).Truncate(day).Add(12 * time.Hour)
		identical := recordAt(noon, "identical")
		rig.API.Add(identical, recordAt(noon, "another"), recordAt(rig.Ago(2*day), "fine"))
		rig.Once()
		startDaemon()
		assert.Equal(t, 3, reconcile(rig, 0).Tenants[0].API)
		rig.API.Add(identical, recordAt(noon, "timeless").WithTime(simulator.NullTime))

		report := reconcile(rig, 1)

		assert.Equal(t, []reconciledDay{
			{Day: "undated", API: 1, NeverCollected: 1, Archives: []holding{{0, 1}}},
			{Day: noon.Format(time.DateOnly), API: 3, Collected: 2, NeverCollected: 1, Archives: []holding{{2, 1}}},
		}, report.Tenants[0].Days)
		assert.Len(t, rig.Events(), 3, "it ships nothing")
		report.fix(t)
		assert.Empty(t, reconcile(rig, 0).Tenants[0].Days)
		rig.RequireAllShipped()
		requireAllArchived(t, rig)
	})
}

func TestReconcileFindsWhatAnArchiveLacks(t *testing.T) {
	t.Parallel()
	rig := archivedRig(t, "")
	rig.Once()
	files := harness.ArchiveFiles(t, rig.Path(vaultDir))
	require.NoError(t, os.Remove(files[3]))
	require.NoError(t, os.Truncate(files[4], 100))

	report := reconcile(rig, 1)

	assert.Len(t, report.Tenants[0].Days, 2)
	assert.Len(t, report.Advice, 1, "days in a row share a command")
	report.fix(t)
	reconcile(rig, 0)
	rig.RequireAllShipped()
}

func TestReconcileListsWhatTheAPINoLongerHasAndPasses(t *testing.T) {
	t.Parallel()
	rig := harness.New(t, simulator.Behaviour{})
	rig.API.Add(recordAt(rig.Ago(longAgo), "aged out"), recordAt(rig.Ago(day), "kept"))
	rig.Once()
	rig.API.SetBehaviour(simulator.Behaviour{Reach: 10 * day})

	assert.Regexp(t, rig.Ago(longAgo).Format(time.DateOnly)+` +0 +1 +- +no longer in the API 1`, rig.Run("reconcile", "--from", "20d").RequireExit(0).Stdout)
}

func TestReconcileClaimsNothingWhenTheAPIFails(t *testing.T) {
	t.Parallel()
	rig := usedRig(t)
	rig.API.SetBehaviour(simulator.Behaviour{Intercept: when(func(r simulator.Request) bool {
		return r.Covers(rig.Ago(longAgo))
	}, simulator.Status(http.StatusInternalServerError))})

	report := reconcile(rig, 1)

	assert.Contains(t, report.Tenants[0].Error, "500")
	assert.Empty(t, report.Tenants[0].Days)
}

func TestReconcileIgnoresWhatOnlyAMarginBrings(t *testing.T) {
	t.Parallel()
	rig := usedRig(t)
	from, to := rig.Ago(5*day), rig.Ago(4*day)
	rig.API.Add(recordAt(from.Add(-margin), "just before"), recordAt(to, "at the end"))

	rig.Run("reconcile", "--from", harness.Timestamp(from), "--to", harness.Timestamp(to)).RequireExit(0)
	rig.Run("reconcile", "--from", harness.Timestamp(from), "--to", harness.Timestamp(to.Add(time.Second))).RequireExit(1)
}

func TestReconcileFailsWhenAnArchiveHasLostWhatTheAPINoLongerHas(t *testing.T) {
	t.Parallel()
	rig := archivedRig(t, "")
	rig.Once()
	rig.API.SetBehaviour(simulator.Behaviour{Reach: 10 * day})
	from := harness.Timestamp(rig.Ago(harness.History))
	assert.Regexp(t, "(?s)compared the API, what was collected, and the archive vault; products: all.*Nothing is missing",
		rig.Run("reconcile", "--from", from).RequireExit(0).Stdout)

	require.NoError(t, os.Remove(harness.ArchiveFiles(t, rig.Path(vaultDir))[3]))

	assert.Regexp(t, `vault has lost \d+, damaged files 1`, rig.Run("reconcile", "--from", from).RequireExit(1).Stdout)
}

func TestReconcileBesideADaemonThatIsFarBehindComparesUpToNow(t *testing.T) {
	t.Parallel()
	rig := harness.New(t, simulator.Behaviour{ClockSkew: -longAgo})
	rig.API.Add(recordAt(rig.Ago(longAgo+day), "collected"))
	rig.Once()
	rig.API.Add(recordAt(rig.Ago(day), "waiting"))
	var hung atomic.Int64
	rig.API.SetBehaviour(simulator.Behaviour{Intercept: when(func(r simulator.Request) bool {
		return r.Endpoint == simulator.AuditAPI && hung.Add(1) <= 3
	}, simulator.Hang())})
	rig.Tenant().Timeout = "10m"
	rig.StartDaemon().Await("its three windows are stuck", func() bool { return hung.Load() == 3 })

	assert.Equal(t, 1, reconcile(rig, 1).Tenants[0].Days[0].NeverCollected)
}

func TestReconcileProvesNothingByEmptyAnswers(t *testing.T) {
	t.Parallel()
	rig := harness.New(t, simulator.Behaviour{EmptySpell: true})
	rig.API.Add(recordAt(rig.Ago(longAgo), "alone"))
	rig.Once()
	assert.NotContains(t, rig.Run("reconcile", "--from", "20d").RequireExit(0).Stdout, "Nothing is missing")

	rig.API.SetBehaviour(simulator.Behaviour{})
	rig.Backfill(rig.Ago(harness.History), rig.Now)
	assert.Contains(t, rig.Run("reconcile", "--from", "2d").RequireExit(0).Stdout, "Nothing is missing", "a quiet range, with a canary record")

	rig.API.SetBehaviour(simulator.Behaviour{EmptySpell: true})
	assert.Contains(t, reconcile(rig, 1).Tenants[0].Error, "prove nothing")
}

func TestReconcileNamesASinkThatIsBehind(t *testing.T) {
	t.Parallel()
	rig := withStuckSink(t)

	report := rig.Run("reconcile", "--from", "19d").RequireExit(0).Stdout

	assert.Contains(t, report, "sink stuck: not all is delivered, backlog 20")
	assert.NotContains(t, report, "Nothing is missing")
}
