package poller

import (
	"context"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"auditshipper/internal/aos"
	"auditshipper/internal/checkpoint"
	"auditshipper/internal/config/timespec"
	"auditshipper/internal/coverage"
)

// polledRig has polled ten records a day.
func polledRig(t *testing.T) *rig {
	r := newRig(t)
	r.spread(ago(20*day), noon, 200)
	r.once()
	return r
}

func midnight(t time.Time) time.Time { return coverage.DayOf(t).From }

func TestHistoryIsReadASecondTimeOnce(t *testing.T) {
	r := polledRig(t)
	assert.Empty(t, r.settledDays())
	assert.Equal(t, 21, r.state().UnsettledDays(noon))

	r.sweep()
	assert.Equal(t, ago(20*day), r.earliestAsked())
	assert.Equal(t, 8, r.state().UnsettledDays(noon))
	assert.Equal(t, checkpoint.SettledDay{
		Day: midnight(ago(8 * day)), Covered: coverage.Set{coverage.DayOf(ago(8 * day))}, Sealable: true, Compared: noon,
		Records: 10, Collected: 10, Settlement: 13,
	}, r.settled(ago(8*day)))
	assert.Equal(t, 5, r.settled(ago(20*day)).Records)
	assert.False(t, r.settled(ago(20*day)).Sealable, "start cuts it off")
	assert.True(t, r.settled(ago(19*day)).Sealable)

	r.now, r.tenant.SweepRecount = midnight(noon).Add(day), timespec.Span{}
	r.once()
	assert.Equal(t, midnight(ago(7*day)), r.earliestAsked())
	assert.Equal(t, 6, r.requests, "a poll, two windows, the halves of the larger, and a canary")
	assert.True(t, r.settled(ago(7*day)).Sealable)
	r.once()
	assert.Equal(t, 1, r.requests)
}

func TestDayWithMoreRecordsWaitsForTheNextSweep(t *testing.T) {
	r := polledRig(t)
	r.add(entryAt(ago(10*day+time.Minute), "late"))

	assert.Equal(t, 1, r.sweep().Late)
	assert.Zero(t, r.settled(ago(10*day)))
	r.sweep()
	assert.Equal(t, 11, r.settled(ago(10*day)).Records)

	r.add(entryAt(ago(10*day+time.Hour), "later still"))
	r.backfill(ago(11*day), ago(9*day))
	assert.Zero(t, r.settled(ago(10*day)))
	assert.NotZero(t, r.settled(ago(11*day)))
}

func TestEmptySpellLosesNothing(t *testing.T) {
	r := newRig(t)
	r.spread(ago(20*day), noon.Add(30*day), 1000)
	r.empty = true
	for range 31 {
		r.once()
		r.now = r.now.Add(day)
	}
	assert.Empty(t, r.settledDays())
	assert.Equal(t, 30, r.warnings("prove nothing"))
	assert.Equal(t, r.now.Add(-9*day), r.earliestAsked(), "older days wait")
	assert.Equal(t, r.now.Add(-day), r.state().SweptAt)

	r.empty = false
	r.once()

	r.requireAllShipped()
}

func TestEmptySpellThatBeginsDuringASweepSettlesNothing(t *testing.T) {
	r := polledRig(t)
	r.add(entryAt(ago(10*day+time.Minute), "late"))
	r.beforePage = func(int) error {
		r.empty = r.empty || r.queries[len(r.queries)-1].From.Before(ago(15*day))
		return nil
	}

	r.sweep()

	assert.Empty(t, r.settledDays())
	r.quirks = quirks{}
	r.sweep()
	r.requireAllShipped()
}

func TestAbsentRecordsHaveAgedOutOrBeenRemoved(t *testing.T) {
	r := polledRig(t)
	r.reach = 15 * day
	r.remove(func(e entry) bool { return e.at.Equal(ago(10 * day)) })

	require.ErrorContains(t, r.sweepDespiteProblems(), "9 of 10 on 2026-06-05. That is harmless if one product")
	assert.Zero(t, r.settled(ago(10*day)))
	r.accept()
	r.sweep()

	type verdict struct {
		records, agedOut, removed int
		sealable                  bool
	}
	for at, want := range map[time.Time]verdict{
		ago(17 * day): {0, 10, 0, false}, ago(15 * day): {5, 5, 0, false}, ago(14 * day): {10, 0, 0, true}, ago(10 * day): {9, 0, 1, true},
	} {
		got := r.settled(at)
		assert.Equal(t, want, verdict{got.Records, got.AgedOut, got.Removed, got.Sealable}, at)
	}
}

func TestOlderRecordLetsLaterEmptyDaysBeSealed(t *testing.T) {
	r := newRig(t)
	r.add(entryAt(ago(10*day), "the first so far"), entryAt(ago(day), "recent"))
	r.once()
	r.sweep()
	require.NotZero(t, r.settled(ago(15*day)))
	require.False(t, r.settled(ago(15*day)).Sealable)

	r.add(entryAt(ago(25*day), "older"))
	r.backfill(ago(26*day), ago(20*day))
	r.sweep()

	assert.True(t, r.settled(ago(15*day)).Sealable)
	assert.True(t, r.settled(ago(20*day)).Sealable, "the backfill has made it whole")
}

func TestCanaryThatIsLostInASweepCostsNoSeal(t *testing.T) {
	// Each begins at a request, so that one of them falls between the reading and its canary.
	troubles := map[string]func(r *rig, request int){
		"the oldest records age out before the sweep is resumed": func(r *rig, request int) {
			r.quota = request
			_, _ = r.tryOnce(true)
			r.quota, r.now = 0, r.now.Add(4*day)
		},
		"the API fails for old seconds": func(r *rig, request int) {
			r.fails = func(q aos.Query) bool {
				return r.requests > request && q.To.Sub(q.From) < time.Minute && q.To.Before(ago(7*day))
			}
			_, _ = r.tryOnce(true)
			r.fails = nil
		},
	}
	for name, trouble := range troubles {
		t.Run(name, func(t *testing.T) {
			for request := 1; request <= 12; request++ {
				r := polledRig(t)
				r.reach = 15 * day
				trouble(r, request)

				r.sweep()
				r.sweep()

				for at := r.now.Add(-14 * day); at.Before(r.now.Add(-7 * day)); at = at.Add(day) {
					require.True(t, r.settled(at).Sealable, "%s, with trouble after request %d", at, request)
				}
				assert.Equal(t, 8, r.state().UnsettledDays(r.now), "what has aged out settles too")
			}
		})
	}
}

func TestDaysThatLieApartEachGetTheirCanary(t *testing.T) {
	r := polledRig(t)
	r.sweep()
	agedOut, alsoAgedOut, within := ago(19*day), ago(17*day), ago(10*day)
	r.add(entryAt(agedOut, "late"), entryAt(alsoAgedOut, "late"), entryAt(within, "late"))
	r.backfill(ago(20*day), ago(9*day))
	r.reach, r.tenant.SweepRecount = 15*day, timespec.Span{}

	r.sweep()

	assert.True(t, r.settled(within).Sealable)
	for _, at := range []time.Time{agedOut, alsoAgedOut} {
		assert.Equal(t, 11, r.settled(at).AgedOut)
		assert.False(t, r.settled(at).Sealable)
	}
	assert.Nil(t, r.state().Sweep)
}

func TestDayWithTheSameCountSettlesAndItsNewFormsAreShipped(t *testing.T) {
	r := polledRig(t)
	failed := &r.entries[100]
	failed.form++

	counts := r.sweep()

	assert.Equal(t, []int{1, 1}, []int{counts.New, counts.Changed})
	assert.Equal(t, 1, r.shipped[failed.text(0)])
	settled := r.settled(failed.at)
	assert.Equal(t, []int{10, 11, 0}, []int{settled.Records, settled.Collected, settled.Removed})
	assert.Zero(t, r.logs.Len(), "one changed record is no rewrite")
}

func TestLateRecordIsShippedBesideOneThatWasRemoved(t *testing.T) {
	for name, offset := range map[string]time.Duration{"in its second": 0, "in its day": time.Minute} {
		t.Run(name, func(t *testing.T) {
			r := polledRig(t)
			r.remove(func(e entry) bool { return e.at.Equal(ago(10 * day)) })
			r.add(entryAt(ago(10*day+offset), "late"))

			assert.Equal(t, 1, r.sweep().Changed)

			r.requireAllShipped()
			assert.True(t, r.settled(ago(10*day)).Sealable)
		})
	}
}

func TestRewriteOfAllHistoryShipsOnlyTheUnsettledDays(t *testing.T) {
	for _, products := range [][]string{nil, {"Portal", "VDR"}} {
		r := newRig(t)
		r.tenant.Products = products
		r.spread(ago(20*day), noon, 200)
		// The margin of an unsettled day's query brings this one.
		r.add(entryAt(midnight(ago(7*day)).Add(-time.Second), "at the end of a settled day"))
		r.once()
		r.sweep()
		settled := r.settledDays()
		r.version++

		counts := r.sweep()

		assert.Equal(t, []int{75, 75}, []int{counts.Changed, counts.New})
		assert.Equal(t, 1, r.warnings("has rewritten most records"))
		assert.Equal(t, settled, r.settledDays())
		for range 10 {
			r.now = r.now.Add(day)
			assert.Zero(t, r.sweep().New)
		}
		assert.Equal(t, 1, r.logs.Len())
		assert.True(t, r.settled(noon).Sealable)
		assert.Equal(t, 126, r.backfill(ago(20*day), noon).Changed)
	}
}

func TestLateRecordIsNoChangeOfOneThatAnotherFilterBrought(t *testing.T) {
	for name, then := range map[string][]string{"and still brings": {"Portal", "VDR"}, "before it was dropped": {"VDR"}} {
		t.Run(name, func(t *testing.T) {
			r := newRig(t)
			r.tenant.Products = []string{"Portal", "VDR"}
			late := entryAt(ago(10*day), "late")
			late.product = "VDR"
			r.add(entryAt(ago(10*day), "known"))
			r.once()
			r.add(late)
			r.tenant.Products = then

			assert.Zero(t, r.sweep().Changed)

			r.requireAllShipped()
		})
	}
}

func TestWiderFilterUnsettlesEveryDayAndNarrowerNone(t *testing.T) {
	r := polledRig(t)
	r.backfill(ago(30*day), ago(20*day))
	r.sweep()
	settled := r.settledDays()

	r.tenant.Products = []string{"Portal"}
	r.once()
	assert.Equal(t, settled, r.settledDays())

	r.tenant.Products = nil
	r.add(entryAt(ago(25*day), "in the backfilled range"))
	r.once()
	assert.Empty(t, r.settledDays())
	r.sweep()
	r.requireAllShipped()
}

func TestRecordOutsideItsQueryIsFiledAtThatQuerysEnd(t *testing.T) {
	r := polledRig(t)
	r.sweep()
	misdated, undated := entryAt(ago(10*day), "misdated"), entryAt(ago(10*day), "undated")
	misdated.printed, undated.printed = time.Unix(0, 0).UTC(), time.Time{}
	r.add(misdated, undated, entryAt(ago(10*day), "ordinary"))

	must(r.poller().Backfill(context.Background(), Backfill{Range: Range{From: ago(11 * day), To: ago(9 * day)}}))

	var batch checkpoint.Batch
	require.NoError(t, r.store.Read(r.tenant.Name, 10, 1<<20, &batch))
	require.Len(t, batch.Events, 3)
	assert.Equal(t, []time.Time{ago(9 * day), ago(9 * day), {}}, []time.Time{batch.Events[0].Filed, batch.Events[1].Filed, batch.Events[2].Filed})
	require.NoError(t, r.store.Acknowledge(&batch, nil))
	assert.Zero(t, r.settled(ago(9*day)))
	r.sweep()
	assert.Equal(t, 2, r.settled(ago(10*day)).Undated)
}

// A sweep that fails at its last commit can leave both its end and its error in the state.
func TestSweepThatLeftAnErrorIsRepeatedAfterTheNextPoll(t *testing.T) {
	r := polledRig(t)
	r.sweep()
	_, err := r.store.UpdateTenant(r.tenant.API.TenantID, func(t *checkpoint.Tenant) { t.SweepError = "no space left on device" })
	require.NoError(t, err)

	r.once()

	assert.Empty(t, r.state().SweepError)
}
