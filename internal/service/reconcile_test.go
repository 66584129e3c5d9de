package service

import (
	"os"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"auditshipper/internal/aos/simulator"
	"auditshipper/internal/coverage"
	"auditshipper/internal/poller"
	"auditshipper/internal/service/reconcile"
	"auditshipper/test/harness"
)

func (r *rig) reconcileAll() Reconciliation {
	request := Selection{Range: poller.Range{From: time.Now().Add(-4 * harness.Day)}, RetryFor: time.Minute}
	result, err := r.service.Reconcile(r.Context(), request, nil)
	require.NoError(r, err)
	return result
}

func TestReconcileFailsUntilALateRecordIsCollected(t *testing.T) {
	r := newRig(t, archiveEntry)
	r.once()
	result := r.reconcileAll()
	assert.True(t, result.OK)
	assert.Empty(t, result.Commands())
	assert.Equal(t, "Nothing is missing.", result.Verdict())

	r.api.Add(harness.RecordAt(time.Now().Add(-2*harness.Day), "late"))
	result = r.reconcileAll()
	assert.False(t, result.OK)
	require.Len(t, result.Commands(), 1)
	assert.Contains(t, result.Commands()[0], "auditshipper backfill --tenant contoso --from ")

	r.backfillDays(4)
	assert.True(t, r.reconcileAll().OK)
}

func TestReconcileAdvisesARepairForADamagedArchive(t *testing.T) {
	r := newRig(t, archiveEntry)
	r.once()
	require.NoError(t, os.Remove(harness.ArchiveFiles(t, r.path("vault"))[0]))

	result := r.reconcileAll()

	assert.False(t, result.OK)
	assert.Equal(t, []string{"auditshipper repair --sink vault"}, result.Commands())
}

func TestReconcileDoesNotTrustAnAPIThatShowsNothing(t *testing.T) {
	r := newRig(t, fileEntry)
	r.once()
	r.api.SetBehaviour(simulator.Behaviour{EmptySpell: true})

	result := r.reconcileAll()

	assert.False(t, result.OK)
	assert.Contains(t, result.Tenants[0].Error, "prove nothing")
	assert.Equal(t, "FAILED: not all could be compared.", result.Verdict())
}

func TestReconcileVerdictMentionsEveryReservation(t *testing.T) {
	passed := func(tenant TenantComparison) Reconciliation {
		return Reconciliation{OK: true, Tenants: []TenantComparison{{}, tenant}}
	}
	for _, c := range []struct {
		result Reconciliation
		says   string
	}{
		{Reconciliation{}, "FAILED: an archive lacks records"},
		{passed(TenantComparison{NoRecords: true}), "could not be compared"},
		{passed(TenantComparison{GivenUp: coverage.Gaps{{}}}), "could not be compared"},
		{passed(TenantComparison{Days: []reconcile.Day{{Withdrawn: 1}}}), "has withdrawn some"},
		{passed(TenantComparison{Days: []reconcile.Day{{Changed: 1}}}), "some have changed"},
		{Reconciliation{OK: true, Sinks: []SinkStatus{{Backlog: 1}}}, "not all is delivered"},
		{passed(TenantComparison{Days: []reconcile.Day{{NoLongerInAPI: 9}}}), "Nothing is missing"},
	} {
		assert.Contains(t, c.result.Verdict(), c.says)
	}
}
