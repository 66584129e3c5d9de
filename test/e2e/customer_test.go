package e2e_test

import (
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"auditshipper/internal/aos/simulator"
	"auditshipper/test/harness"
)

func TestAnotherCustomersClientIDShipsNothingUntilItIsAccepted(t *testing.T) {
	t.Parallel()
	rig := harness.New(t, simulator.Behaviour{})
	own, others := rig.Populate(1, 100), rig.Populate(2, 100)
	isOthers := simulator.Is(others...)
	rig.API.SetBehaviour(simulator.Behaviour{Owns: func(clientID string, r simulator.Record) bool { return isOthers(r) == (clientID == "fabrikam") }})
	rig.Once()
	rig.Tenant().ClientID = "a new app of the same customer"
	assert.Zero(t, rig.Once().New())

	rig.Tenant().ClientID = "fabrikam"

	for _, command := range [][]string{{"once"}, {"backfill", "--from", "20d"}, {"reconcile", "--from", "20d"}, {"status", "--max-lag", "1h"}} {
		assert.Contains(t, rig.Run(command...).RequireExit(1).Stdout, "may be another customer's", command[0])
	}
	rig.RequireShipped(own...)
	assert.Contains(t, rig.Run("accept", "--tenant", "contoso").RequireExit(0).Stdout, "under this tenant's name")
	rig.Once()
	rig.Once("--sweep")
	rig.RequireAllShipped()
}

func TestLogDoesNotPromiseThatRewrittenHistoryIsNotShippedAgain(t *testing.T) {
	t.Parallel()
	inParallel(t, map[string]func(*harness.Tenant){
		"a new app":        func(tenant *harness.Tenant) { tenant.ClientID = "new" },
		"an earlier start": func(tenant *harness.Tenant) { tenant.Start = "25d" },
	}, func(t *testing.T, change func(*harness.Tenant)) {
		rig := harness.New(t, simulator.Behaviour{})
		rig.Populate(1, 100)
		rig.Once()
		rig.Once("--sweep")
		rig.API.SetBehaviour(simulator.Behaviour{Rewrite: simulator.AddMember("riskScore", "0")})
		rig.Once("--sweep")
		change(rig.Tenant())

		result := rig.Run("once", "--json").RequireExit(0)

		assert.Positive(t, result.Summary().Tenants[0].Changed)
		assert.Contains(t, result.Stderr, "shipped again if the API now shows it in another form")
		assert.NotRegexp(t, "shipped twice|not shipped again", result.Stderr)
	})
}

func TestMemberThatDiffersOnEachReadIsNamedAndCanBeIgnored(t *testing.T) {
	t.Parallel()
	rig := harness.New(t, simulator.Behaviour{Rewrite: simulator.VolatileMember("downloadUrl")})
	addVault(rig, "")
	rig.API.Add(series(rig.Ago(30*time.Minute), 20)...)
	rig.Once()
	assert.Regexp(t, `ignore_members.*"members":\["downloadUrl"\]`, rig.Run("once").RequireExit(0).Stderr)

	rig.Tenant().IgnoreMembers = []string{"downloadUrl"}

	first := rig.Run("once", "--json").RequireExit(0)
	require.Equal(t, 20, first.Summary().New(), "once more, under their new ids")
	assert.Contains(t, first.Stderr, "or you have changed ignore_members")
	for range 3 {
		result := rig.Run("once", "--sweep", "--json").RequireExit(0)
		assert.Zero(t, result.Summary().New())
		assert.NotContains(t, result.Stderr, `"warn"`)
	}
	assert.Contains(t, string(rig.Events()[59].Record), "downloadUrl", "sinks still get it")
	assert.Contains(t, rig.Run("reconcile", "--from", "1d").RequireExit(0).Stdout, "Nothing is missing")
}
