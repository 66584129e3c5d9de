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

func requireNoneDoubled(t *testing.T, rig *harness.Rig) (lost [][]byte) {
	t.Helper()
	var got [][]byte
	for _, event := range rig.Events() {
		got = append(got, event.Record)
	}
	d := simulator.Compare(simulator.Texts(rig.API.Records()), got)
	require.Empty(t, slices.Concat(d.Doubled, d.Foreign), "%s", d)
	return d.Lost
}

func TestCrowdedSecondWhoseTiesMove(t *testing.T) {
	t.Parallel()
	type tied struct {
		ties       simulator.Ties
		neighbours int
	}
	inParallel(t, map[string]tied{
		"at random":                      {simulator.RandomTies, 0},
		"at random, among other records": {simulator.RandomTies, 500},
		"by offset":                      {simulator.TiesByOffset, 0},
		"by offset, among other records": {simulator.TiesByOffset, 500},
	}, func(t *testing.T, c tied) {
		rig := harness.New(t, simulator.Behaviour{PageSize: 100, Ties: c.ties})
		second := rig.Ago(longAgo)
		rig.Populate(1, c.neighbours)
		rig.API.Add(harness.Crowd(second, 150)...)

		result := rig.Run("once", "--json")

		// Either all is known, or the doubt is named.
		lost, gaps := requireNoneDoubled(t, rig), harness.Decode[coverageReport](result).Tenants[0].Gaps
		if len(lost)+len(gaps) > 0 {
			result.RequireExit(1)
			require.Len(t, gaps, 1)
			assert.Equal(t, []time.Time{second, second.Add(time.Second)}, []time.Time{gaps[0].From, gaps[0].To})
			assert.Less(t, len(lost), 150)
		} else {
			result.RequireExit(0)
		}

		rig.API.SetBehaviour(simulator.Behaviour{})
		rig.Once()
		rig.RequireAllShipped()
	})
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

func TestEmptySpellDuringTheFirstPoll(t *testing.T) {
	t.Parallel()
	rig := harness.New(t, simulator.Behaviour{EmptySpell: true})
	rig.Populate(1, 1000)
	rig.Once()
	assert.Contains(t, rig.Run("once", "--sweep").RequireExit(0).Stderr, "prove nothing")

	rig.API.SetBehaviour(simulator.Behaviour{})
	rig.Once("--sweep")

	rig.RequireAllShipped()
}

func TestEmptySpellLongerThanASweepsRange(t *testing.T) {
	t.Parallel()
	rig := harness.New(t, simulator.Behaviour{})
	rig.Populate(1, 100)
	rig.Once()
	rig.API.SetBehaviour(simulator.Behaviour{EmptySpell: true})
	for step := range uint64(7) {
		from := rig.API.Now()
		rig.API.MoveClock(3 * day)
		rig.API.Add(simulator.Generate(2+step, 50, from, rig.API.Now().Add(-time.Minute))...)
		assert.Contains(t, rig.Run("once", "--sweep").RequireExit(1).Stdout, "source_shrank: the API shows no record at all")
	}

	rig.API.SetBehaviour(simulator.Behaviour{})
	rig.Once("--sweep")

	rig.RequireAllShipped()
}

func TestQueryThatEndsInSilence(t *testing.T) {
	t.Parallel()
	inParallel(t, map[string]simulator.Behaviour{
		"oldest first":     {Cap: 200},
		"newest first":     {Cap: 1000, Order: simulator.NewestFirst},
		"no order":         {Cap: 437, Order: simulator.Unordered},
		"for each product": {ProductCap: 600},
	}, func(t *testing.T, behaviour simulator.Behaviour) {
		rig := harness.New(t, behaviour)
		rig.Tenant().Concurrency = 1 // Or windows are split for speed, and stay under the cap.
		rig.API.Add(simulator.Generate(1, 3000, rig.Ago(longAgo), rig.Ago(longAgo-2*day))...)

		assert.Contains(t, rig.Run("once").RequireExit(0).Stderr, "has cut an answer off")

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
