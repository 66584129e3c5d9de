package e2e_test

import (
	"net/http"
	"syscall"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"

	"auditshipper/internal/aos/simulator"
	"auditshipper/test/harness"
)

func TestLateRecordsAreFoundByLookbackSweepAndRecount(t *testing.T) {
	t.Parallel()
	rig := harness.New(t, simulator.Behaviour{})
	rig.API.Add(recordAt(rig.Ago(day), "known"))
	rig.Tenant().Sweep.Recount = "off"
	rig.Once()
	rig.Once("--sweep") // The older days settle.
	known := rig.API.Records()[0]
	minutes := recordAt(rig.Ago(50*time.Minute), "minutes late")
	days := recordAt(rig.Ago(7*day-time.Hour), "days late")
	weeks := recordAt(rig.Ago(longAgo), "weeks late")
	rig.API.Add(minutes, days, weeks)

	rig.Once()
	rig.RequireShipped(known, minutes) // No sweep was due.

	assert.Positive(t, rig.Once("--sweep").Tenants[0].Late)
	rig.RequireShipped(known, minutes, days)

	rig.Tenant().Sweep.Recount = ""
	rig.Once("--sweep")
	rig.RequireAllShipped()
}

func TestOnceSweepsWhenItIsDue(t *testing.T) {
	t.Parallel()
	rig := harness.New(t, simulator.Behaviour{})
	rig.Tenant().Sweep.Schedule = "@every 1s"
	rig.Once()
	due := time.Now().Add(time.Second)
	rig.API.Add(recordAt(rig.Ago(3*day), "days late"))
	harness.Await(t, "the sweep is due", func() bool { return time.Now().After(due) })

	rig.Once()

	rig.RequireAllShipped()
}

func TestSweepReachesBackFromTheLastCompleteOne(t *testing.T) {
	t.Parallel()
	rig := harness.New(t, simulator.Behaviour{})
	rig.Tenant().Sweep.Range = "2d"
	rig.Once()
	swept := time.Now()
	harness.Await(t, "that sweep lies measurably in the past", func() bool { return time.Since(swept) > 2*time.Second })
	rig.API.SetBehaviour(simulator.Behaviour{Intercept: when(
		func(r simulator.Request) bool { return r.Covers(rig.Ago(day)) },
		simulator.Status(http.StatusInternalServerError))})
	failingOnce(t, rig, "--sweep")

	rig.API.SetBehaviour(simulator.Behaviour{})

	assertFromMark(t, pollStart(t, rig, "--sweep"), 2*day, rig.Now, swept)
	assert.True(t, pollStart(t, rig, "--sweep").After(swept.Add(-2*day)), "a complete sweep moves the next one on")
}

func TestRunPollsAtStartAndThenPollsAndSweepsOnSchedule(t *testing.T) {
	t.Parallel()
	rig := harness.New(t, simulator.Behaviour{})
	rig.Config.Schedule = "@every 1s"
	rig.Tenant().Sweep.Schedule = "@every 2s"
	rig.Populate(1, 100)
	daemon := rig.Start("run")
	awaitAllShipped(rig, daemon)

	rig.API.Add(recordAt(time.Now(), "fresh"))
	awaitAllShipped(rig, daemon)
	rig.API.Add(recordAt(rig.Ago(3*day), "days late"))
	awaitAllShipped(rig, daemon)

	daemon.Stop(syscall.SIGTERM).RequireExit(0)
	rig.RequireAllShipped()
}

func TestRunNeverPollsATenantTwiceAtOnce(t *testing.T) {
	t.Parallel()
	rig := harness.New(t, simulator.Behaviour{})
	rig.Config.Schedule = "@every 1s"
	rig.Tenant().Start = "1h"
	rig.AddTenant("metronome")
	rig.API.SetBehaviour(simulator.Behaviour{Intercept: when(func(r simulator.Request) bool {
		return r.Endpoint == simulator.AuditAPI && r.ClientID == simulator.DefaultClientID
	}, simulator.Hang())})
	requestsOf := func(clientID string) []simulator.Request {
		return where(rig.API.Requests(simulator.AuditAPI), func(r simulator.Request) bool { return r.ClientID == clientID })
	}

	rig.Start("run").Await("the other tenant was polled thrice", func() bool { return len(requestsOf("metronome")) >= 3 })

	assert.Len(t, requestsOf(simulator.DefaultClientID), 1)
}

func awaitAllShipped(rig *harness.Rig, daemon *harness.Process) {
	want := len(rig.API.Records())
	daemon.Await("all records are in the file", func() bool { return rig.LineCount(harness.OutputFile) >= want })
}
