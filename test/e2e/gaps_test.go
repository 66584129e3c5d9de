package e2e_test

import (
	"net/http"
	"sync/atomic"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"auditshipper/internal/aos/simulator"
	"auditshipper/test/harness"
)

type listedGap struct {
	From, To time.Time
	Reason   string
}

// gapReport is what status, a summary and accept say of gaps.
type gapReport struct {
	Problems []string
	Tenants  []struct {
		Mark          time.Time
		Gaps          []listedGap
		GivenUp       []listedGap `json:"given_up"`
		UnsettledDays int         `json:"unsettled_days"`
	}
}

func coverageAfter(rig *harness.Rig, code int, args ...string) gapReport {
	return harness.Decode[gapReport](rig.Run(append(args, "--json")...).RequireExit(code))
}

func TestGapShowsUntilItIsAccepted(t *testing.T) {
	t.Parallel()
	withAndWithoutDaemon(t, func(t *testing.T, rig *harness.Rig, startDaemon func()) {
		bad := recordAt(rig.Ago(longAgo), "bad")
		good := rig.Populate(1, 100)
		rig.API.Add(bad)
		rig.API.SetBehaviour(simulator.Behaviour{Poison: simulator.Is(bad)})
		gaps := coverageAfter(rig, 1, "once", "--retry-for", "0").Tenants[0].Gaps
		require.Len(t, gaps, 1)
		assert.WithinRange(t, bad.At, gaps[0].From, gaps[0].To)
		assert.Contains(t, gaps[0].Reason, "500")
		startDaemon()

		assert.Contains(t, rig.Run("accept", "--tenant", "contoso", "--dry-run").RequireExit(0).Stdout, "would give up the gap from "+harness.Timestamp(gaps[0].From))
		status := coverageAfter(rig, 1, "status", "--max-lag", "30d")
		assert.Equal(t, []string{"tenant contoso has gaps: 1"}, status.Problems)
		assert.Equal(t, gaps[0].From, status.Tenants[0].Mark)
		assert.Equal(t, 21, status.Tenants[0].UnsettledDays)

		require.Len(t, coverageAfter(rig, 0, "accept", "--tenant", "contoso").Tenants[0].Gaps, 1)

		harness.Await(t, "any poll under way has ended", func() bool { return rig.Run("status", "--max-lag", "1h").Code == 0 })
		status = coverageAfter(rig, 0, "status")
		assert.Empty(t, status.Tenants[0].Gaps)
		assert.Len(t, status.Tenants[0].GivenUp, 1)
		assert.Contains(t, rig.Run("accept", "--tenant", "contoso").RequireExit(0).Stdout, "nothing is waiting")
		report := rig.Run("reconcile", "--from", harness.Timestamp(rig.Ago(harness.History))).RequireExit(0).Stdout
		assert.Contains(t, report, "not compared, because the gap was given up")
		assert.NotContains(t, report, "Nothing is missing")
		rig.RequireShipped(good...)

		rig.API.SetBehaviour(simulator.Behaviour{})
		rig.Backfill(rig.Ago(harness.History), rig.Now) // The daemon's sweep may find the record first.
		rig.RequireAllShipped()
		assert.Empty(t, coverageAfter(rig, 0, "status").Tenants[0].GivenUp)
	})
}

func TestMaxLagFailsOnWhateverIsAmiss(t *testing.T) {
	t.Parallel()
	type trouble struct {
		cause   func(*testing.T, *harness.Rig)
		problem string
	}
	inParallel(t, map[string]trouble{
		"nothing": {cause: func(_ *testing.T, rig *harness.Rig) { rig.Once() }},
		"no run":  {func(*testing.T, *harness.Rig) {}, "has no mark yet"},
		"lag": {func(_ *testing.T, rig *harness.Rig) {
			rig.API.SetBehaviour(simulator.Behaviour{ClockSkew: -2 * time.Hour})
			rig.Once()
		}, "tenant contoso is 2h0m"},
		"a failing tenant": {func(t *testing.T, rig *harness.Rig) {
			rig.Once()
			rig.API.SetBehaviour(simulator.Behaviour{Intercept: always(simulator.AuditAPI, simulator.Status(http.StatusForbidden))})
			failingOnce(t, rig)
		}, "tenant contoso is failing"},
		"a failing sink": {func(t *testing.T, rig *harness.Rig) {
			breakFileSink(t, rig)
			failingOnce(t, rig)
		}, "sink local is failing"},
		"a dead letter": {func(t *testing.T, rig *harness.Rig) {
			var rejecting atomic.Bool
			rejecting.Store(true)
			addRejectingSink(t, rig, &rejecting)
			failingOnce(t, rig)
		}, "sink siem has dead letters: 1"},
	}, func(t *testing.T, c trouble) {
		rig := harness.New(t, simulator.Behaviour{})
		rig.API.Add(recordAt(rig.Ago(day), "poison"))
		c.cause(t, rig)

		rig.Run("status").RequireExit(0)
		if result := rig.Run("status", "--max-lag", "1h"); c.problem == "" {
			assert.NotContains(t, result.RequireExit(0).Stdout, "FAILED")
		} else {
			assert.Regexp(t, "FAILED: .*"+c.problem, result.RequireExit(1).Stdout)
		}
	})
}

func TestDaemonPollsWhileASweepIsStuck(t *testing.T) {
	t.Parallel()
	rig := harness.New(t, simulator.Behaviour{})
	rig.Config.Schedule, rig.Tenant().Sweep.Schedule = "@every 1s", "@every 1s"
	rig.Populate(1, 50)
	rig.Once()
	var stuck atomic.Bool
	rig.API.SetBehaviour(simulator.Behaviour{Intercept: when(func(r simulator.Request) bool {
		old := r.Covers(rig.Ago(longAgo))
		stuck.CompareAndSwap(false, old)
		return old
	}, simulator.Hang())})
	daemon := rig.StartDaemon()
	daemon.Await("the sweep has reached the history", stuck.Load)

	rig.Feed(daemon, 2, 5)

	rig.RequireAllShipped()
}
