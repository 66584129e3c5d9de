package e2e_test

import (
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"auditshipper/internal/aos/simulator"
	"auditshipper/test/harness"
)

// requireKeeps checks that a tenant's archive has exactly the records of the last days.
func (p provider) requireKeeps(tenant string, days int) {
	p.t.Helper()
	keptFrom := p.Ago(time.Duration(days) * day).Truncate(day)
	harness.RequireSame(p.t, where(p.records[tenant], func(r simulator.Record) bool { return !r.At.Before(keptFrom) }), p.archived(tenant))
}

func TestATenantMayHaveARetentionOfItsOwn(t *testing.T) {
	p := newProvider(t, "retention: 8d, tenant_retention: {Fabrikam: 15d}")

	p.Once()

	p.requireKeeps("contoso", 8)
	p.requireKeeps("fabrikam", 15)
}

func TestALegalHoldKeepsATenantsDaysUntilItIsLiftedAndConfirmed(t *testing.T) {
	p := newProvider(t, "retention: 2d, legal_hold: [fabrikam]")
	p.seal()
	p.requireKeeps("contoso", 2)
	p.requireWhole("fabrikam")
	const hold = "under legal hold for fabrikam, so none of its days expires"
	assert.Contains(t, p.Run("status", "--max-lag", "1h").RequireExit(0).Stdout, "vault (fabrikam): it is "+hold)
	assert.Regexp(t, `"legal_hold": \[\s+"fabrikam"`, p.Run("status", "--json").Stdout)
	assert.Contains(t, p.Run("check").RequireExit(0).Stdout, hold)

	p.setVault("retention: 2d")
	conditions := p.Once().Conditions
	require.Equal(t, []string{"retention_waiting"}, conditions.Codes())
	assert.Equal(t, "fabrikam", conditions[0].Tenant)
	assert.Contains(t, conditions[0].Message, "the legal hold has been lifted, so the retention of 2d removes")
	assert.NotContains(t, p.Run("status").Stdout, hold)
	p.requireWhole("fabrikam")

	p.setVault("retention: 2d, legal_hold: [fabrikam]")
	assert.Empty(t, p.Once().Conditions)
	assert.Contains(t, p.Run("accept", "--sink", "vault").RequireExit(0).Stdout, "sink vault (fabrikam): nothing is waiting")
	p.requireWhole("fabrikam")

	p.setVault("retention: 2d")
	p.Run("accept", "--sink", "vault", "--tenant", "fabrikam").RequireExit(0)
	p.requireKeeps("fabrikam", 2)
}

func TestLiftingAHoldThatKeptLittleNeedsNoConfirmation(t *testing.T) {
	p := newProvider(t, "retention: 15d, legal_hold: [fabrikam]")
	p.Once()
	p.setVault("retention: 15d")

	assert.Empty(t, p.Once().Conditions)

	p.requireKeeps("fabrikam", 15)
}

func TestAHoldDoesNotMissTheDaysThatHadExpiredBeforeIt(t *testing.T) {
	p := newProvider(t, "retention: 15d")
	p.seal()
	p.setVault("retention: 10d, legal_hold: [fabrikam], verify_schedule: '@every 1s'")

	assert.Empty(t, p.Once("--sweep").Conditions)
	p.Run("repair", "--sink", "vault", "--tenant", "fabrikam").RequireExit(0)
	reconcile(p.Rig, 0)

	p.requireKeeps("contoso", 10)
	p.requireKeeps("fabrikam", 15)
}

func TestAHoldOfOneTenantKeepsAllOfASharedArchive(t *testing.T) {
	p := newProvider(t, "")
	p.RemoveAddedSinks()
	addVault(p.Rig, "retention: 2d, legal_hold: [fabrikam]")
	p.Once()
	requireAllArchived(t, p.Rig)

	p.Config.Tenants = p.Config.Tenants[:1]
	assert.Contains(t, p.Run("once").RequireExit(78).Stderr, "legal_hold", "a tenant cannot leave while it is under hold")
}
