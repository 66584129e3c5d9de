package poller

import (
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"auditshipper/internal/aos"
	"auditshipper/internal/checkpoint"
	"auditshipper/internal/coverage"
)

func TestClockThatIsSetBackStopsNothing(t *testing.T) {
	for _, back := range []time.Duration{8 * time.Hour, 365 * day} {
		r := polledRig(t)
		r.now, r.hostAhead = noon.Add(3*time.Hour), -back
		r.add(entryAt(noon.Add(time.Minute), "soon after"), entryAt(r.now.Add(-time.Second), "fresh"))

		r.once()

		r.requireAllShipped()
		assert.Equal(t, 1, r.warnings("clock differs"))
	}
}

func TestSlowClockIsNoticedThoughAGapCoversTheLookback(t *testing.T) {
	r := polledRig(t)
	r.tenant.SweepSchedule = yearly
	_, err := r.store.UpdateTenant(r.tenant.API.TenantID, func(t *checkpoint.Tenant) {
		t.Gaps = coverage.Gaps{{Range: Range{From: ago(2 * time.Hour), To: noon}}}
	})
	require.NoError(t, err)
	r.now, r.hostAhead = noon.Add(3*time.Hour), -3*time.Hour
	r.add(entryAt(r.now.Add(-time.Second), "fresh"))

	r.once()

	r.requireAllShipped()
}

func TestStartThatAFastClockFixedIsFixed(t *testing.T) {
	r := newRig(t)
	r.startAt("20d")
	r.spread(ago(20*day), noon, 200)
	r.hostAhead = 365 * day

	r.once()

	r.requireAllShipped()
	assert.Equal(t, ago(20*day), r.state().Scope.Start)
	assert.Equal(t, noon, r.state().Mark)
}

func TestDaysSettleByTheEarlierClock(t *testing.T) {
	for name, mislead := range map[string]func(*rig){
		"the host is fast":                       func(r *rig) { r.hostAhead = 30 * day },
		"the host is fast, and there is no Date": func(r *rig) { r.hostAhead, r.undated = 30*day, true },
		"the Date is ahead":                      func(r *rig) { r.dateAhead = 30 * day },
	} {
		t.Run(name, func(t *testing.T) {
			r := polledRig(t)
			mislead(r)

			r.sweep()

			assert.NotZero(t, r.settled(ago(8*day)))
			assert.Equal(t, midnight(ago(7*day)), r.state().Settled[0].To)
			assert.Len(t, r.state().Settled, 1)
			assert.Equal(t, 8, r.state().UnsettledDays(noon))
		})
	}
}

func TestSweepFallsDueAfterAFastClockIsFixed(t *testing.T) {
	r := polledRig(t)
	r.hostAhead = 30 * day
	r.sweep()
	r.now, r.hostAhead = noon.Add(day), 0
	r.add(entryAt(ago(2*day), "late"))

	r.once()

	r.requireAllShipped()
}

func TestSweepEndsThoughItFailsWhereTheAPIsClockHasGoneBack(t *testing.T) {
	r := polledRig(t)
	r.quota = 2
	_, err := r.tryOnce(true)
	require.Error(t, err)
	r.now, r.hostAhead, r.quota = ago(time.Hour), time.Hour, 0
	r.fails = func(q aos.Query) bool { return q.From.Before(ago(time.Minute)) && q.To.After(ago(time.Minute)) }
	r.beforePage = func(int) error {
		if r.requests > 1000 {
			r.stop()
		}
		return nil
	}

	r.once()

	assert.Nil(t, r.state().Sweep)
}

func TestFastClockDoesNotCarryTheLookbackIntoTheFuture(t *testing.T) {
	for name, mislead := range map[string]func(*rig){
		"replies with no date":     func(r *rig) { r.undated = true },
		"a gap that reaches there": func(r *rig) { r.fails = func(q aos.Query) bool { return q.To.After(ago(30 * time.Minute)) } },
	} {
		t.Run(name, func(t *testing.T) {
			r := polledRig(t)
			r.tenant.SweepSchedule, r.hostAhead = yearly, 30*time.Hour
			mislead(r)
			_, _ = r.tryOnce(false) // Only what it leaves behind matters.
			r.undated, r.fails = false, nil
			r.once()
			r.add(entryAt(ago(10*time.Minute), "late"))
			r.now = noon.Add(5 * time.Hour)

			r.once()

			r.requireAllShipped()
		})
	}
}
