package poller

import (
	"fmt"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"auditshipper/internal/aos"
	"auditshipper/internal/config/timespec"
	"auditshipper/internal/coverage"
	"auditshipper/internal/poller/fetch"
)

var oldWeek = Range{From: midnight(ago(17 * day)), To: midnight(ago(10 * day))}

// nextDay lets a day pass, in which so many records appear.
func (r *rig) nextDay(records int) {
	if records > 0 {
		r.spread(r.now, r.now.Add(day), records)
	}
	r.now = r.now.Add(day)
}

func (r *rig) requireSealed(days Range, records int) {
	r.t.Helper()
	for _, d := range days.Days() {
		settled := r.settled(d.From)
		require.True(r.t, settled.Sealable, d.From)
		require.Equal(r.t, []int{records, 0, 0}, []int{settled.Records, settled.AgedOut, settled.Removed}, d.From)
	}
}

func TestWeekThatWasEmptyTwiceIsFoundByItsRecount(t *testing.T) {
	r := newRig(t)
	r.spread(ago(20*day), noon, 200)
	r.hides = hidden(oldWeek)
	r.once()
	r.sweep()
	r.requireSealed(oldWeek, 0)
	r.hides = nil

	assert.Equal(t, 70, r.sweep().Late)

	r.requireAllShipped()
	r.requireSealed(oldWeek, 10)
	assert.Equal(t, 1, r.warnings("more records of some settled days"))
}

func TestOneEmptyAnswerInASweepCostsNothing(t *testing.T) {
	for query := 2; query <= 5; query++ {
		r := polledRig(t)
		r.beforePage = func(int) error {
			r.empty = len(r.queries) == query
			return nil
		}

		r.sweep()

		r.requireSealed(Range{From: ago(19 * day), To: ago(8 * day)}, 10)
	}
}

func TestDayThatShrankWaitsUntilItHealsOrIsAcceptedOrAWeekHasPassed(t *testing.T) {
	for name, c := range map[string]struct {
		then               func(*rig)
		records, withdrawn int
	}{
		"it heals": {func(r *rig) { r.hides = nil }, 10, 0},
		"accept": {func(r *rig) {
			_, confirmations := r.accept()
			require.Len(r.t, confirmations, 1)
			r.once()
		}, 0, 10},
		"a week passes": {func(r *rig) {
			for range 6 {
				r.nextDay(10)
				require.NotNil(r.t, r.sweepDespiteProblems())
			}
			require.Zero(r.t, r.settled(oldWeek.From))
			r.nextDay(10)
		}, 0, 10},
	} {
		t.Run(name, func(t *testing.T) {
			r := polledRig(t)
			r.hides = hidden(oldWeek)
			require.ErrorContains(t, r.sweepDespiteProblems(), "source_shrank: the API shows fewer records than before: 0 of 10 on 2026-05-29")
			assert.False(t, r.state().Settled.Overlaps(oldWeek))
			assert.True(t, r.settled(oldWeek.To).Sealable)
			_, err := r.tryOnce(false)
			require.ErrorAs(t, err, new(*Problem), "it lasts between sweeps")

			c.then(r)
			r.sweep()

			for _, d := range oldWeek.Days() {
				assert.Equal(t, []int{c.records, c.withdrawn}, []int{r.settled(d.From).Records, r.settled(d.From).Removed})
			}
		})
	}
}

func TestYoungDayThatShrankIsAcceptedOnceUnlessItShrinksAgain(t *testing.T) {
	r := polledRig(t)
	r.sweep()
	r.remove(func(e entry) bool { return e.at.Equal(ago(2 * day)) })
	require.NotNil(t, r.sweepDespiteProblems())
	r.accept()
	r.sweep()

	r.remove(func(e entry) bool { return e.at.After(ago(2*day)) && e.at.Before(ago(2*day-3*time.Hour)) })

	require.ErrorContains(t, r.sweepDespiteProblems(), "8 of 10")
}

func TestSealCountsARecordThatVanishedBeforeItsDayWasCounted(t *testing.T) {
	r := polledRig(t)
	for range 48 {
		r.now = r.now.Add(time.Hour)
		r.add(entryAt(r.now.Add(-time.Minute), "hourly"))
		r.once()
		if r.now.Equal(noon.Add(20 * time.Hour)) {
			r.remove(func(e entry) bool { return e.at.After(r.now.Add(-time.Hour)) })
		}
	}
	r.now = r.now.Add(8 * day)
	r.sweep()

	settled := r.settled(noon.Add(day))
	assert.Equal(t, []int{23, 1}, []int{settled.Records, settled.Removed})
}

func TestAPIThatGoesBlankIsNoticedAtTheNextSweepAndForgivenAnHourLater(t *testing.T) {
	r := polledRig(t)
	r.empty = true

	require.ErrorContains(t, r.sweepDespiteProblems(), "source_shrank: the API shows no record at all")

	assert.Empty(t, r.settledDays())
	r.empty, r.now = false, noon.Add(61*time.Minute)
	r.once()
	assert.NotEmpty(t, r.settledDays())
}

func TestIdleTenantWhoseRecordsHaveAllAgedOutNeedsOneAccept(t *testing.T) {
	for _, refusesOld := range []bool{false, true} {
		r := polledRig(t)
		r.reach, r.refusesOld = 30*day, refusesOld
		accepts := 0
		for range 90 {
			r.nextDay(0)
			if r.sweepDespiteProblems() != nil {
				accepts++
				r.accept()
			}
			require.LessOrEqual(t, r.requests, 4+15)
		}
		assert.Equal(t, 1, accepts)

		for range 10 {
			r.nextDay(1)
			r.sweep()
		}
		assert.Equal(t, 8, r.state().UnsettledDays(r.now))
		assert.Empty(t, r.state().GivenUp)
		r.requireAllShipped()
	}
}

func TestRecordsThatAgeOutRaiseNoAlarm(t *testing.T) {
	for _, refusesOld := range []bool{false, true} {
		r := newRig(t)
		r.startAt("60d")
		r.spread(ago(60*day), noon, 1200)
		r.reach, r.refusesOld = 30*day, refusesOld
		_, err := r.tryOnce(false)
		require.Equal(t, refusesOld, err != nil, "a 400 for what was never read is a gap")
		r.accept()

		for range 45 {
			r.nextDay(20)
			r.sweep()
		}

		assert.Zero(t, r.logs.Len(), "%v", r.logs.All())
		assert.Equal(t, 8, r.state().UnsettledDays(r.now))
		r.requireSealed(Range{From: ago(26 * day), To: r.now.Add(-8 * day)}, 20)
	}
}

func TestBadRequestAmidTheHistoryIsStillAGap(t *testing.T) {
	r := polledRig(t)
	r.beforePage = func(int) error {
		if query := r.queries[len(r.queries)-1]; query.From.Before(ago(10*day)) && query.To.After(ago(10*day)) {
			refusal := aos.NewFailure(aos.QueryFailed, "400", 0)
			refusal.Status = 400
			return refusal
		}
		return nil
	}

	problem := r.sweepDespiteProblems()

	require.NotNil(t, problem)
	assert.True(t, problem.Gaps.Ranges().Holds(ago(10*day)))
	assert.Zero(t, r.settled(ago(10*day)))
}

func TestStopForLongerThanTheAPIKeepsRecordsLeavesAGap(t *testing.T) {
	stopFor := func(days int) *rig {
		r := polledRig(t)
		r.reach, r.tenant.SweepSchedule = 30*day, yearly
		r.sweep()
		for range days {
			r.nextDay(10)
		}
		return r
	}
	r := stopFor(25)
	r.once()
	r.requireAllShipped()

	r = stopFor(40)
	want := coverage.Set{{From: midnight(ago(7 * day)), To: noon.Add(10 * day)}}
	for range 3 {
		_, err := r.tryOnce(false)
		require.ErrorContains(t, err, "collecting had stopped for longer than the API keeps records")
		assert.Equal(t, want, r.state().OpenGaps().Ranges(), "an empty answer does not close it, nor does it grow")
		assert.False(t, r.state().Settled.Overlaps(want[0]))
		r.nextDay(10)
		require.NotNil(t, r.sweepDespiteProblems())
	}
	gaps, _ := r.accept()
	assert.Equal(t, want, gaps.Ranges())
	r.sweep()
	assert.Equal(t, want, r.state().GivenUp.Ranges())
	assert.Equal(t, 8, r.state().UnsettledDays(r.now))
}

func TestGapOfLostHistoryClosesIfTheRecordsShowAgain(t *testing.T) {
	r := polledRig(t)
	r.sweep()
	for range 20 {
		r.nextDay(10)
	}
	r.reach = 10 * day
	require.NotEmpty(t, r.sweepDespiteProblems().Gaps)
	r.reach = 0

	r.sweep()

	r.requireAllShipped()
}

func TestEachSettledDayIsRecountedInTurnAtLittleCost(t *testing.T) {
	r := newRig(t)
	r.startAt("1y")
	r.spread(ago(365*day), noon, 365*20)
	r.once()
	r.sweep()
	for range 3 {
		for _, d := range r.state().Settled.Days()[1:] {
			r.add(entryAt(d.From.Add(time.Second), fmt.Sprint("late ", r.now)))
		}
		for range (len(r.settledDays()) + recountDays - 1) / (recountDays - 1) {
			r.nextDay(0)
			r.sweep()
		}
		r.requireAllShipped()
	}

	r = newRig(t)
	r.startAt("1y")
	r.spread(ago(365*day), noon, 365*20)
	r.once()
	r.sweep()
	for range 100 {
		r.nextDay(0)
		r.sweep()
		// With no recount and no check for a cap, an idle day took a poll and three requests.
		require.LessOrEqual(t, r.requests, 4+15)
	}
}

func TestRecountKeepsToItsSetting(t *testing.T) {
	for recount, wantLost := range map[timespec.Span]int{{}: 2, {Rest: 14 * day}: 1, {Years: 3}: 0} {
		r := polledRig(t)
		r.tenant.SweepRecount = recount
		r.sweep()
		r.add(entryAt(ago(18*day+time.Minute), "late"), entryAt(ago(10*day+time.Minute), "late"))

		r.sweep()

		assert.Len(t, r.lost(), wantLost, recount)
	}
}

func TestRecountFindsALateRecordThatLeavesItsDaysCountOrItsSecondsAsItWas(t *testing.T) {
	at := ago(10 * day)
	for name, change := range map[string]func(*rig){
		"another has gone": func(r *rig) {
			r.remove(func(e entry) bool { return e.at.Equal(at) })
			r.add(entryAt(at.Add(time.Minute), "late"))
		},
		"its second has a record that is known in two forms": func(r *rig) {
			r.version++
			r.backfill(at, at.Add(time.Hour))
			r.sweep()
			r.add(entryAt(at, "late"))
		},
		"it has no time": func(r *rig) { r.add(entry{at: at, name: "late"}) },
	} {
		t.Run(name, func(t *testing.T) {
			r := polledRig(t)
			r.sweep()
			change(r)

			r.sweep()

			r.requireAllShipped()
			assert.True(t, r.settled(at).Sealable)
		})
	}
}

func TestLocalTimesRaiseOneWarningAndEveryDayIsSealed(t *testing.T) {
	for _, hours := range []float64{-8, 1, 5.5, 13} {
		r := newRig(t)
		r.shift = time.Duration(hours * float64(time.Hour))
		r.spread(ago(20*day), noon, 20*96)
		r.once()

		for range 20 {
			r.nextDay(96)
			r.sweep()
		}

		r.requireAllShipped()
		require.Equal(t, 1, r.logs.Len(), "%v", r.logs.All())
		assert.InDelta(t, max(hours, -hours), r.logs.All()[0].ContextMap()["by_at_least_hours"], 0)
		r.requireSealed(Range{From: ago(17 * day), To: r.now.Add(-10 * day)}, 96)
	}
}

func TestRecordInAQuerysMarginDoesNotOverstateTheShift(t *testing.T) {
	r := newRig(t)
	r.shift = 8 * time.Hour
	r.add(entryAt(ago(20*day).Add(fetch.LongestWindow+coverage.Margin), "in the first window's margin"))

	r.once()

	require.Equal(t, 1, r.logs.Len())
	assert.InDelta(t, 8, r.logs.All()[0].ContextMap()["by_at_least_hours"], 0)
}

func TestRecordsWithNoTimeAreNoBlankAnswer(t *testing.T) {
	r := newRig(t)
	r.spread(ago(20*day), noon, 400)
	for i := range r.entries {
		r.entries[i].printed = time.Time{}
	}
	r.once()

	r.sweep()

	assert.Zero(t, r.logs.Len(), "%v", r.logs.All())
	assert.Equal(t, 8, r.state().UnsettledDays(noon))
	assert.False(t, r.settled(ago(10*day)).Sealable)
}

// TestMonths sweeps daily for two months, of which the API misbehaves in a part.
func TestMonths(t *testing.T) {
	troubles := map[string]func(r *rig){
		"none":                   func(*rig) {},
		"empty answers":          func(r *rig) { r.hides = emptyAnswers(5) },
		"an empty spell":         func(r *rig) { r.empty = true },
		"an empty week":          func(r *rig) { r.hides = hidden(oldWeek) },
		"an absent product":      func(r *rig) { r.hides = absent("VDR") },
		"a cap":                  func(r *rig) { r.capAt = 50 + r.dice.IntN(60) },
		"a cap for each product": func(r *rig) { r.productCap = 50 + r.dice.IntN(30) },
		"a bad replica":          func(r *rig) { r.hides = badReplica },
		"a late product": func(r *rig) {
			r.hides = func(e entry, _ uint64) bool { return e.product == "VDR" && r.now.Sub(e.at) < 10*day }
		},
		"rewrites": func(r *rig) { r.version += r.dice.IntN(8) / 7 },
		"a changing status": func(r *rig) {
			r.entries[len(r.entries)-1-r.dice.IntN(100)].form++
		},
		"a Date that is ahead": func(r *rig) { r.dateAhead = 30 * day },
	}
	for name, trouble := range troubles {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			store := openStore(t)
			for seed := *firstSeed; seed < *firstSeed+max(*histories/500, 1); seed++ {
				r := newRigIn(t, store, seed)
				r.spread(ago(20*day), noon, 400)
				begins := r.dice.IntN(2) * r.dice.IntN(15)
				ends := begins + 1 + r.dice.IntN(30)
				for today := range 60 {
					r.quirks = quirks{version: r.version}
					if today >= begins && today < ends {
						trouble(r)
					}
					for i := range r.entries {
						if r.entries[i].serial%4 == 0 {
							r.entries[i].product = "VDR"
						}
					}
					problem := r.sweepDespiteProblems()
					require.True(t, problem == nil || today >= begins && today < ends && name != "none", "%s, day %d: %v", r.tenant.Name, today, problem)
					r.nextDay(20)
				}
				r.entries = r.entries[:len(r.entries)-20]

				r.requireAllShipped()
				r.requireSealed(Range{From: ago(19 * day), To: r.now.Add(-9 * day)}, 20)
			}
		})
	}
}
