package e2e_test

import (
	"testing"
	"time"

	"github.com/stretchr/testify/assert"

	"auditshipper/internal/aos/simulator"
	"auditshipper/test/harness"
)

func TestRetypedNameIsRefusedWithTheLineToAdd(t *testing.T) {
	t.Parallel()
	rig := harness.New(t, simulator.Behaviour{})
	rig.Populate(1, 20)
	rig.Once()
	rig.Tenant().Name = "Contoso"

	for _, command := range [][]string{{"once"}, {"run"}, {"backfill", "--from", "3d"}, {"reconcile", "--from", "3d"}} {
		assert.Contains(t, rig.Run(command...).RequireExit(78).Stderr, "`id: contoso`", command)
	}
	assert.Contains(t, rig.Run("check").RequireExit(78).Output(), "`id: contoso`")

	rig.Tenant().ID = "contoso"
	assert.Zero(t, rig.Once().New())
	rig.RequireAllShipped()
}

func TestAnotherAppMayTakeATenantsPlace(t *testing.T) {
	t.Parallel()
	rig := harness.New(t, simulator.Behaviour{})
	rig.Once()
	rig.Tenant().Name, rig.Tenant().ClientID = "fabrikam", "another-app"

	rig.Once()
}

func TestReplayAndReconcileFollowEarlierNames(t *testing.T) {
	t.Parallel()
	rig := harness.New(t, simulator.Behaviour{})
	addVault(rig, "")
	rig.Tenant().ID = "the-id"
	for i, name := range []string{"first", "second", "third"} {
		rig.Tenant().Name = name
		rig.API.Add(series(rig.Ago(time.Duration(50-10*i)*time.Minute), 5)...)
		rig.Once()
	}
	reconcile(rig, 0)

	rig.AddSink("{name: own, type: file, path: own.jsonl, tenants: [third]}")
	rig.Run("replay", rig.Path(vaultDir), "--sink", "own").RequireExit(0)
	harness.RequireSame(t, rig.API.Records(), harness.ParseEvents(t, rig.ReadFile("own.jsonl")))

	rig.AddSink("{name: named, type: file, path: named.jsonl}")
	rig.Run("replay", rig.Path(vaultDir), "--sink", "named", "--tenant", "third").RequireExit(0)
	assert.Equal(t, 15, rig.LineCount("named.jsonl"))
}

func TestCheckWarnsOfTwoTenantsWithOneApp(t *testing.T) {
	t.Parallel()
	rig := harness.New(t, simulator.Behaviour{})
	rig.AddTenant("fabrikam")
	assert.NotContains(t, rig.Run("check").RequireExit(0).Stdout, "warning")

	rig.Config.Tenants[1].ClientID = rig.Tenant().ClientID

	assert.Regexp(t, "warning.*client_id: is that of the tenant contoso too", rig.Run("check").RequireExit(0).Stdout)
}
