package service

import (
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"auditshipper/internal/aos/simulator"
	"auditshipper/internal/poller"
)

func (r *rig) currentStatus() Status {
	status, err := r.service.Status(r.Context())
	require.NoError(r, err)
	return status
}

// backfillDays collects so many days up to now.
func (r *rig) backfillDays(days int) {
	now := time.Now().Truncate(time.Second)
	request := BackfillRequest{Selection: Selection{Range: poller.Range{From: now.AddDate(0, 0, -days), To: now}, RetryFor: time.Minute}}
	summary, err := r.service.Backfill(r.Context(), request, nil)
	require.NoError(r, err)
	require.True(r, summary.Done(), "%+v", summary)
}

func TestStatusIsHealthyOnlyOnceATenantIsCollected(t *testing.T) {
	r := newRig(t, fileEntry, archiveEntry)
	assert.Equal(t, []string{"tenant contoso has no mark yet"}, r.currentStatus().WithMaxLag(time.Hour).Problems())

	r.once()

	status := r.currentStatus()
	assert.Empty(t, status.WithMaxLag(time.Hour).Problems())
	assert.WithinDuration(t, time.Now(), status.Tenants[0].Mark, time.Minute)
	assert.Empty(t, status.Sinks[0].Head)
	assert.Len(t, status.Sinks[1].Head, 64)
}

func TestStatusShowsABacklogEvenAfterItsSinkHasLeftTheConfig(t *testing.T) {
	r := newRig(t, fileEntry, brokenEntry)
	r.onceFailing()
	assert.Equal(t, []string{"sink broken is failing or held"}, r.currentStatus().WithMaxLag(time.Hour).Problems())

	r.restartWith(contosoEntry, fileEntry)

	left := r.currentStatus().Sinks[1]
	assert.Equal(t, rigRecords, left.Backlog)
	assert.Contains(t, left.LastError, "forget-sink broken")
}

func TestOnlyDaysOlderThanTheSweepRangeAwaitASweep(t *testing.T) {
	r := newRig(t, fileEntry)
	r.once()
	tenant := r.currentStatus().Tenants[0]
	assert.Positive(t, tenant.UnsettledDays)
	assert.Zero(t, tenant.DaysAwaitingSweep)

	r.backfillDays(30)
	assert.InDelta(t, 30-7, r.currentStatus().Tenants[0].DaysAwaitingSweep, 1)

	r.restartWith(contosoEntry+", sweep: {range: 40d}", fileEntry)
	assert.Zero(t, r.currentStatus().Tenants[0].DaysAwaitingSweep)
}

func TestNoDayAwaitsASweepThatCouldNotSettleIt(t *testing.T) {
	r := newRig(t, fileEntry)
	r.api.Remove(func(simulator.Record) bool { return true })
	r.once()
	r.backfillDays(30)

	tenant := r.currentStatus().Tenants[0]

	assert.GreaterOrEqual(t, tenant.UnsettledDays, 30)
	assert.Zero(t, tenant.DaysAwaitingSweep, "the API has never shown a record")
}
