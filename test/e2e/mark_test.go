package e2e_test

import (
	"net/http"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"auditshipper/internal/aos/simulator"
	"auditshipper/test/harness"
)

// assertFromMark checks that a request began one lookback before a mark that
// was set between two times.
func assertFromMark(t *testing.T, start time.Time, lookback time.Duration, notBefore, notAfter time.Time) {
	t.Helper()
	assert.WithinRange(t, start.Add(margin+lookback), notBefore.Add(-time.Second), notAfter)
}

func TestSecondOnceShipsNothingAndCostsOneRequest(t *testing.T) {
	t.Parallel()
	rig := harness.New(t, simulator.Behaviour{})
	rig.Tenant().Lookback = "2h"
	rig.Populate(1, 300)
	rig.API.Add(series(rig.Ago(time.Hour), 5)...)
	first := rig.Once()
	firstEnded, shipped := time.Now(), rig.ReadFile(harness.OutputFile)

	var second harness.Summary
	requests := rig.RequestsDuring(func() { second = rig.Once() })

	rig.RequireAllShipped()
	assert.Equal(t, 305, first.New())
	assert.Equal(t, []harness.SinkSummary{{Name: "local", Delivered: 305}}, first.Sinks)
	assert.GreaterOrEqual(t, second.Tenants[0].Fetched, 5)
	assert.Zero(t, second.New())
	assert.Equal(t, []harness.SinkSummary{{Name: "local"}}, second.Sinks)
	assert.Equal(t, shipped, rig.ReadFile(harness.OutputFile))
	require.Len(t, requests, 1)
	assertFromMark(t, requests[0].Start, 2*time.Hour, rig.Now, firstEnded)
	assert.WithinRange(t, requests[0].End, firstEnded, time.Now().Add(2*margin))
}

func TestPollAndSweepNeverReachBeforeStart(t *testing.T) {
	t.Parallel()
	rig := harness.New(t, simulator.Behaviour{})
	start := rig.Ago(10 * time.Minute)
	rig.Tenant().Start = harness.Timestamp(start)

	assert.Equal(t, start.Add(-margin), pollStart(t, rig))
	assert.Equal(t, start.Add(-margin), pollStart(t, rig))
	assert.Equal(t, start.Add(-margin), pollStart(t, rig, "--sweep"))
}

func TestMarkStopsAtAWindowThatFailed(t *testing.T) {
	t.Parallel()
	inParallel(t, map[string]simulator.Fault{
		"400":           simulator.Status(http.StatusBadRequest),
		"403":           simulator.Status(http.StatusForbidden),
		"404":           simulator.Status(http.StatusNotFound),
		"500":           simulator.Status(http.StatusInternalServerError),
		"cut-off body":  simulator.CutOff(),
		"login page":    simulator.LoginPage(),
		"error in JSON": simulator.Body(http.StatusOK, `{"error":"no"}`),
	}, func(t *testing.T, fault simulator.Fault) {
		rig := harness.New(t, simulator.Behaviour{})
		rig.Tenant().Start = harness.Timestamp(rig.Ago(40 * day))
		rig.Populate(2, 100)
		rig.API.SetBehaviour(simulator.Behaviour{
			Intercept: when(func(r simulator.Request) bool { return r.Covers(rig.Ago(longAgo)) }, fault),
		})
		assert.NotEmpty(t, failingOnce(t, rig).Summary().Tenants[0].Error)

		rig.API.SetBehaviour(simulator.Behaviour{})
		rig.Once()

		rig.RequireAllShipped()
	})
}

func TestMarkKeepsTheWindowsBeforeAFailure(t *testing.T) {
	t.Parallel()
	rig := harness.New(t, simulator.Behaviour{})
	rig.Tenant().Start = harness.Timestamp(rig.Ago(60 * day))
	rig.Tenant().Concurrency = 1
	rig.API.SetBehaviour(simulator.Behaviour{Intercept: when(
		func(r simulator.Request) bool { return r.Covers(rig.Ago(longAgo)) },
		simulator.Status(http.StatusInternalServerError))})
	failingOnce(t, rig)

	rig.API.SetBehaviour(simulator.Behaviour{})

	assert.WithinRange(t, pollStart(t, rig), rig.Ago(longAgo+15*day), rig.Ago(longAgo))
}

func TestMarkNeverPassesTheClockOfTheFirstPage(t *testing.T) {
	t.Parallel()
	rig := harness.New(t, simulator.Behaviour{})
	rig.Tenant().Start = "1d"
	rig.Tenant().Concurrency = 1
	rig.API.Add(series(rig.Ago(10*time.Hour), 10)...)
	rig.API.SetBehaviour(simulator.Behaviour{
		PageSize:  3,
		ClockSkew: -3 * time.Hour,
		Intercept: beforePage(1, 1, func() { rig.API.SetBehaviour(simulator.Behaviour{PageSize: 3}) }),
	})
	rig.Once()

	rig.API.Add(recordAt(rig.Ago(3*time.Hour-time.Minute), "after the first page, by the server's clock"))
	rig.Once()

	rig.RequireAllShipped()
}

func TestMarkNeverMovesBackwardsOrAhead(t *testing.T) {
	t.Parallel()
	inParallel(t, map[string]time.Duration{"server behind": -day, "server ahead": day}, func(t *testing.T, skew time.Duration) {
		rig := harness.New(t, simulator.Behaviour{})
		rig.Once()
		rig.API.SetBehaviour(simulator.Behaviour{ClockSkew: skew})
		rig.Once()

		rig.API.SetBehaviour(simulator.Behaviour{})

		assert.WithinRange(t, rig.Status().Tenants[0].Mark, rig.Now.Add(-time.Second), time.Now())
		// A server that was behind may have dated records by that clock until it was set right.
		behind := min(skew, 0)
		assertFromMark(t, pollStart(t, rig), time.Hour, rig.Now.Add(behind-time.Second), time.Now().Add(behind+time.Second))
	})
}

func TestBackfillNeverMovesTheMark(t *testing.T) {
	t.Parallel()
	rig := harness.New(t, simulator.Behaviour{})
	rig.Run("backfill", "--from", "21d").RequireExit(0)
	rig.Populate(3, 100)

	rig.Once()
	rig.RequireAllShipped()

	rig.Backfill(rig.Ago(10*day), rig.Ago(9*day))
	assertFromMark(t, pollStart(t, rig), time.Hour, rig.Now, time.Now())
}
