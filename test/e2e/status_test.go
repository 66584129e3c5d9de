package e2e_test

import (
	"net/http"
	"os"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"auditshipper/internal/aos/simulator"
	"auditshipper/test/harness"
)

func TestStatusShowsMarksBacklogsAndErrors(t *testing.T) {
	t.Parallel()
	withAndWithoutDaemon(t, func(t *testing.T, rig *harness.Rig, startDaemon func()) {
		rig.API.SetBehaviour(simulator.Behaviour{Intercept: when(func(r simulator.Request) bool {
			return r.Endpoint == simulator.AuditAPI && r.ClientID == "refused"
		}, simulator.Status(http.StatusForbidden))})
		rig.AddTenant("refused")
		rig.Populate(1, 25)
		breakFileSink(t, rig)
		failingOnce(t, rig)
		startDaemon()

		status := rig.Status()

		healthy, refused := status.Tenants[0], status.Tenants[1]
		assert.WithinDuration(t, rig.Now, healthy.Mark, time.Minute)
		assert.WithinDuration(t, rig.Now, healthy.LastSuccess, time.Minute)
		assert.Less(t, healthy.LagSeconds, 60)
		assert.Zero(t, refused.Mark)
		assert.InDelta(t, harness.History.Seconds(), refused.LagSeconds, 60)
		assert.Contains(t, refused.LastError, "audit.read.all")
		assert.Equal(t, 25, status.Sinks[0].Backlog)
		assert.Contains(t, status.Sinks[0].LastError, harness.OutputFile)
		assert.Regexp(t, `(?s)refused +- +20d +- +the API answered 403.*local +file +25 +0 +cannot write`, rig.Run("status").RequireExit(0).Stdout)
	})
}

func TestStatusExplainsTheUnsettledDaysOfABackfill(t *testing.T) {
	t.Parallel()
	const waiting = `contoso: \d+ older days wait for a second reading.* `
	inParallel(t, map[string]bool{"after a poll": true, "before any poll": false}, func(t *testing.T, polled bool) {
		rig := harness.New(t, simulator.Behaviour{})
		rig.Tenant().Start = harness.Timestamp(rig.Ago(5 * day))
		rig.API.Add(simulator.Generate(1, 100, rig.Ago(40*day), rig.Now)...)
		status := func() string { return rig.Run("status").RequireExit(0).Stdout }
		if polled {
			rig.Once()
		}
		assert.NotContains(t, status(), "second reading", "the last days are always unsettled")

		rig.Backfill(rig.Ago(60*day), rig.Now)
		assert.Regexp(t, waiting+"The next sweep does that, or run `auditshipper once --sweep --config ", status())

		if strings.Contains(status(), "` twice") {
			assert.False(t, polled)
			rig.Once("--sweep")
		}
		rig.Once("--sweep")
		assert.NotContains(t, status(), "second reading")

		daemon := rig.StartDaemon()
		rig.Backfill(rig.Ago(90*day), rig.Ago(60*day))
		assert.Regexp(t, waiting+`The daemon's next sweep does that\.\n`, status())

		rig.Config.Schedule, rig.Tenant().Sweep.Schedule = "@every 1s", "@every 1s"
		rig.Run("reload").RequireExit(0)
		daemon.Await("it has swept", func() bool { return !strings.Contains(status(), "second reading") })
	})
}

func TestStatusMakesNoState(t *testing.T) {
	t.Parallel()
	rig := harness.New(t, simulator.Behaviour{})

	assert.Contains(t, rig.Run("status").RequireExit(0).Stdout, "not made yet")
	assert.NoDirExists(t, rig.Path("state"))
}

func TestStatusWorksWhileOnceHoldsTheState(t *testing.T) {
	t.Parallel()
	rig := harness.New(t, simulator.Behaviour{Intercept: always(simulator.AuditAPI, simulator.Hang())})
	once := rig.Start("once")
	once.Await("it has asked", func() bool { return rig.API.RequestCount(simulator.AuditAPI) > 0 })

	assert.False(t, rig.Status().Running)
	assert.Contains(t, rig.Run("backfill", "--from", "1d").RequireExit(1).Stderr, "locked")
}

func TestSocketIsPrivateAndSurvivesADeepFolderAndAKill(t *testing.T) {
	t.Parallel()
	rig := harness.New(t, simulator.Behaviour{})
	rig.Config.StateDir = strings.Repeat("deep/", 30)
	socket := rig.Path(rig.Config.StateDir + "control.sock")

	rig.StartDaemon().Kill()
	assert.False(t, rig.Status().Running)
	daemon := rig.StartDaemon()

	assert.True(t, rig.Status().Running)
	info, err := os.Stat(socket)
	require.NoError(t, err)
	assert.Equal(t, os.ModeSocket|0o600, info.Mode())
	daemon.Stop(syscall.SIGTERM).RequireExit(0)
	assert.NoFileExists(t, socket)
}

func TestStoppedDaemonEndsABackfillThatItServes(t *testing.T) {
	t.Parallel()
	rig := harness.New(t, simulator.Behaviour{})
	old := func(r simulator.Request) bool { return r.Covers(rig.Ago(40 * day)) }
	rig.API.SetBehaviour(simulator.Behaviour{Intercept: when(old, simulator.Hang())})
	daemon := rig.StartDaemon()
	backfill := rig.Start("backfill", "--from", "41d", "--to", "39d")
	backfill.Await("it has asked", func() bool { return len(where(rig.API.Requests(simulator.AuditAPI), old)) > 0 })

	requirePromptStop(t, daemon, syscall.SIGTERM)

	assert.Contains(t, backfill.Wait().RequireExit(1).Output(), "run this again")
}

func TestLogsSayWhenAFaultBeginsAndEndsAndNoMore(t *testing.T) {
	t.Parallel()
	rig := harness.New(t, simulator.Behaviour{Intercept: always(simulator.AuditAPI, simulator.Status(http.StatusBadRequest))})
	rig.Config.Schedule, rig.Config.Log.Level = "@every 1s", "info"
	oneWindow(rig, 3)
	daemon := rig.StartDaemon()

	daemon.AwaitLog("polling fails")
	awaitPolls(rig, daemon, 2)
	rig.API.SetBehaviour(simulator.Behaviour{})
	daemon.AwaitLog("polling works again")
	awaitPolls(rig, daemon, 2)

	log := daemon.Stop(syscall.SIGTERM).RequireExit(0).Stderr
	for _, message := range []string{"polling fails", "polling works again", `"collected"`} {
		assert.Equal(t, 1, strings.Count(log, message), message)
	}
	assert.Equal(t, 6, strings.Count(log, "\n"), "with started, first run and stopping:\n%s", log)
}
