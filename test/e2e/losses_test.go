package e2e_test

import (
	"net/http"
	"regexp"
	"slices"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"auditshipper/internal/aos/simulator"
	"auditshipper/test/harness"
)

// coverageReport is what a summary and the status say of gaps and changes.
type coverageReport struct {
	Tenants []struct {
		New     int `json:"new"`
		Changed int `json:"changed"`
		Gaps    []struct {
			From   time.Time `json:"from"`
			To     time.Time `json:"to"`
			Reason string    `json:"reason"`
		} `json:"gaps"`
	} `json:"tenants"`
}

func TestAnyQuotaLeadsToTheEnd(t *testing.T) {
	t.Parallel()
	inParallel(t, map[string][]string{"poll": {"once"}, "backfill": {"backfill", "--from", "21d"}}, func(t *testing.T, command []string) {
		rig := harness.New(t, simulator.Behaviour{PageSize: 20, Quota: simulator.Quota{Requests: 60, Pause: 120 * time.Second}})
		rig.Populate(1, 4000)

		assert.Contains(t, rig.Run(command...).RequireExit(1).Stdout, "asks for a pause")
		for runs := 1; ; runs++ {
			require.Less(t, runs, 10, "200 pages take four quotas")
			rig.API.MoveClock(120 * time.Second)
			if rig.Run(command...).Code == 0 {
				break
			}
		}

		rig.RequireAllShipped()
	})
}

func TestDaemonWaitsForAQuota(t *testing.T) {
	t.Parallel()
	rig := harness.New(t, simulator.Behaviour{PageSize: 20, Quota: simulator.Quota{Requests: 60, Pause: time.Second}})
	rig.Config.Schedule = "@every 24h"
	rig.Populate(1, 4000)

	daemon := rig.Start("run")

	daemon.Await("all is shipped", func() bool { return rig.LineCount(harness.OutputFile) >= 4000 })
	rig.RequireAllShipped()
}

func TestRecordThatSpoilsItsPageHoldsBackOnlyItself(t *testing.T) {
	t.Parallel()
	inParallel(t, map[string]simulator.Fault{
		"500":             simulator.Status(http.StatusInternalServerError),
		"bad escape":      simulator.BadEscape(),
		"cut-off body":    simulator.CutOff(),
		"error under 200": simulator.ErrorUnder200(simulator.AsNull),
	}, func(t *testing.T, fault simulator.Fault) {
		rig := harness.New(t, simulator.Behaviour{})
		records := series(rig.Ago(longAgo), 301)
		rig.API.Add(records...)
		bad := records[100]
		rig.API.SetBehaviour(simulator.Behaviour{Poison: simulator.Is(bad), PoisonFault: fault})

		gaps := harness.Decode[coverageReport](failingOnce(t, rig)).Tenants[0].Gaps

		rig.RequireShipped(slices.Delete(slices.Clone(records), 100, 101)...)
		require.Len(t, gaps, 1)
		assert.WithinRange(t, bad.At, gaps[0].From, gaps[0].To)
		assert.Less(t, gaps[0].To.Sub(gaps[0].From), 5*time.Second)
		assert.NotEmpty(t, gaps[0].Reason)

		rig.API.SetBehaviour(simulator.Behaviour{})
		rig.Once()
		rig.RequireAllShipped()
	})
}

func TestReconcileSeesPastASilentCap(t *testing.T) {
	t.Parallel()
	inParallel(t, map[string]simulator.Behaviour{"in all": {Cap: 230}, "for each product": {ProductCap: 210}}, func(t *testing.T, behaviour simulator.Behaviour) {
		rig := harness.New(t, behaviour)
		rig.Tenant().Concurrency = 1
		from := rig.Ago(longAgo).Truncate(day)
		rig.API.Add(series(from, 210)...)
		for _, record := range series(from.Add(12*time.Hour), 20) {
			record.Product = "VDR"
			rig.API.Add(record.With("product", `"Confide"`))
		}
		rig.Once()
		rig.Run("reconcile", "--from", "20d").RequireExit(0)

		rig.API.Add(recordAt(from.Add(23*time.Hour), "past the cap"))

		assert.Contains(t, rig.Run("reconcile", "--from", "20d").RequireExit(1).Stdout, "never collected 1")
	})
}

func TestVendorChangesEveryRecord(t *testing.T) {
	t.Parallel()
	inParallel(t, map[string]func(simulator.Record) simulator.Record{
		"a new member":   simulator.AddMember("riskScore", "0"),
		"a new spelling": simulator.RespellValue("status", "Successful", "Successfully"),
	}, func(t *testing.T, rewrite func(simulator.Record) simulator.Record) {
		rig := harness.New(t, simulator.Behaviour{})
		old, recent := series(rig.Ago(longAgo), 200), series(rig.Ago(2*day), 100)
		for _, record := range slices.Concat(old, recent) {
			rig.API.Add(record.With("status", `"Successful"`))
		}
		rig.Once()
		rig.Once("--sweep")
		rig.API.SetBehaviour(simulator.Behaviour{Rewrite: rewrite})

		sweep := rig.Run("once", "--sweep", "--json").RequireExit(0)

		tenant := harness.Decode[coverageReport](sweep).Tenants[0]
		assert.Equal(t, 100, tenant.Changed)
		assert.Equal(t, 100, tenant.New, "only the unsettled days are shipped again")
		assert.Len(t, regexp.MustCompile(`(?m)^.*"warn".*changed`).FindAllString(sweep.Stderr, -1), 1, sweep.Stderr)
		report := rig.Run("reconcile", "--from", "20d").RequireExit(0).Stdout
		assert.Contains(t, report, "some have changed since they were collected")
		assert.NotContains(t, report, "auditshipper backfill")
		assert.Equal(t, 200, rig.Backfill(rig.Ago(harness.History), rig.Now).New())
	})
}

func TestOldFormOfAChangedRecordHidesNoLateOne(t *testing.T) {
	t.Parallel()
	rig := harness.New(t, simulator.Behaviour{})
	at := rig.Ago(longAgo)
	rig.API.Add(recordAt(at, "known"))
	rig.Backfill(at, at.Add(time.Hour))
	rig.API.SetBehaviour(simulator.Behaviour{Rewrite: simulator.AddMember("riskScore", "0")})
	require.Equal(t, 1, rig.Once().New(), "the new form")
	rig.API.Add(recordAt(at, "late"))

	assert.Contains(t, rig.Run("reconcile", "--from", "20d").RequireExit(1).Stdout, "auditshipper backfill")
	assert.Equal(t, 1, rig.Once("--sweep").New())
	rig.Run("reconcile", "--from", "20d").RequireExit(0)
}

func TestHostsClockIsFarOff(t *testing.T) {
	t.Parallel()
	inParallel(t, map[string]time.Duration{"8 hours slow": 8 * time.Hour, "a year fast": -365 * day}, func(t *testing.T, skew time.Duration) {
		rig := harness.New(t, simulator.Behaviour{ClockSkew: skew})
		rig.Tenant().Start = "20d"
		now := rig.API.Now()
		rig.API.Add(simulator.Generate(1, 300, now.Add(-19*day), now.Add(-time.Minute))...)

		rig.Once()
		rig.RequireAllShipped()

		// The two clocks now agree, or the API's has gone on by a day.
		rig.API.MoveClock(max(-skew, day))
		rig.API.Add(simulator.Generate(2, 300, now, rig.API.Now().Add(-time.Minute))...)
		rig.Once()
		rig.RequireAllShipped()
	})
}

func TestLookbackGoesByTheAPIsClockAtTheLastPoll(t *testing.T) {
	t.Parallel()
	rig := harness.New(t, simulator.Behaviour{ClockSkew: -30 * time.Hour})
	rig.Once()
	rig.API.Add(recordAt(rig.API.Now().Add(-10*time.Minute), "ten minutes late"))
	rig.API.MoveClock(5 * time.Hour)

	rig.Once()

	rig.RequireAllShipped()
}
