package poller

import (
	"fmt"
	"slices"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"auditshipper/internal/checkpoint"
	"auditshipper/internal/config/timespec"
	"auditshipper/internal/coverage"
)

const capWarning = "has cut an answer off"

// ofProduct gives every nth record to another product.
func (r *rig) ofProduct(product string, nth int) {
	for i := 0; i < len(r.entries); i += nth {
		r.entries[i].product = product
	}
}

func TestFirstPollSeesPastACapOfAnySize(t *testing.T) {
	layouts := map[string]Range{
		"over weeks":  {From: ago(20 * day), To: noon},
		"in one hour": {From: ago(16 * day), To: ago(16*day - time.Hour)},
	}
	for name, layout := range layouts {
		for _, q := range []quirks{{capAt: 50}, {capAt: 200}, {capAt: 437}, {productCap: 200}, {capAt: 300, productCap: 170}} {
			for _, q.order = range []order{oldestFirst, newestFirst, unordered} {
				t.Run(fmt.Sprintf("%s, %d in all, %d for each product, order %d", name, q.capAt, q.productCap, q.order), func(t *testing.T) {
					r := newRig(t)
					r.quirks = q
					r.spread(layout.From, layout.To, 1500)
					r.ofProduct("VDR", 4)

					r.once()

					r.requireAllShipped()
					assert.Positive(t, r.warnings(capWarning))
					assert.Equal(t, noon, r.state().Mark)
					r.sweep()
					r.sweep()
					assert.Equal(t, 8, r.state().UnsettledDays(noon))
					for _, settled := range r.settledDays() {
						assert.Equal(t, settled.Collected, settled.Records, settled.Day)
					}
				})
			}
		}
	}
}

// In no order, the half may bring records of the margin that the whole did not, and so fewer of its own.
func TestCapIsFoundThoughOneHalfIsCutOffTooAndTheOtherHasOneRecord(t *testing.T) {
	store, start := openStore(t), ago(20*day)
	for seed := range uint64(100) {
		r := newRigIn(t, store, seed)
		r.order, r.capAt = unordered, 60
		r.spread(start.Add(-time.Second), start, 8)
		r.spread(start, start.Add(time.Hour), 70)
		r.add(entryAt(start.Add(5*day), "alone"))

		r.once()

		r.requireAllShipped()
	}
}

func TestLargestAnswerIsReadAgainByAsManyWorkersAsItHasPages(t *testing.T) {
	for name, c := range map[string]struct{ workers, pageSize, capAt, parts int }{
		"one worker":   {workers: 1, pageSize: 25, parts: 2},
		"one page":     {workers: 4, pageSize: 200, parts: 2},
		"four workers": {workers: 4, pageSize: 25, parts: 4},
		"four pages":   {workers: 16, pageSize: 25, parts: 4},
		"with a cap":   {workers: 4, pageSize: 25, capAt: 99},
	} {
		t.Run(name, func(t *testing.T) {
			r := newRig(t)
			r.tenant.API.Concurrency, r.pageSize, r.capAt = c.workers, c.pageSize, c.capAt
			r.startAt(ago(6 * day).Format(time.RFC3339))
			r.spread(ago(6*day), noon, 100)

			r.once()

			r.requireAllShipped()
			if c.capAt == 0 {
				assert.Len(t, r.queries, 1+c.parts)
			}
			assert.Equal(t, c.capAt > 0, r.warnings(capWarning) > 0)
		})
	}
}

func TestProductsCapIsFoundThoughAnotherAnswerIsLarger(t *testing.T) {
	r := newRig(t)
	r.productCap = 100
	r.spread(ago(10*day), ago(9*day), 270)
	r.ofProduct("VDR", 2)
	r.ofProduct("SMP", 3)
	r.spread(ago(19*day), ago(18*day), 150)

	r.once()

	r.requireAllShipped()
}

func TestCapIsFoundThoughAnAnswerOfItsSizeIsWhole(t *testing.T) {
	r := newRig(t)
	r.capAt = 100
	r.spread(ago(19*day), ago(18*day), 100)
	r.spread(ago(10*day), ago(9*day), 150)

	r.once()

	r.requireAllShipped()
}

func TestBackfillSweepAndRecountEachSeePastACap(t *testing.T) {
	for name, c := range map[string]struct{ before, find func(*rig) }{
		"backfill": {func(*rig) {}, func(r *rig) { r.backfill(ago(20*day), noon) }},
		"sweep":    {func(r *rig) { r.once() }, func(r *rig) { r.sweep() }},
		"recount":  {func(r *rig) { r.once(); r.sweep() }, func(r *rig) { r.sweep() }},
	} {
		t.Run(name, func(t *testing.T) {
			r := newRig(t)
			r.capAt = 200
			r.spread(ago(16*day), ago(15*day), 200)
			c.before(r)
			assert.Zero(t, r.warnings(capWarning), "an answer may be whole at just that size")
			r.spread(ago(15*day), ago(14*day), 30)

			c.find(r)

			r.requireAllShipped()
		})
	}
}

func TestCapIsFoundWhereverAFirstPollIsCutShort(t *testing.T) {
	for quota := 3; quota <= 25; quota++ {
		r := newRig(t)
		r.capAt, r.quota, r.tenant.SweepSchedule = 200, quota, yearly
		r.spread(ago(20*day), noon, 900)

		r.untilDone(60, func() (Counts, error) {
			counts, err := r.tryOnce(false)
			for _, e := range r.lost() {
				require.False(t, e.at.Before(r.state().Mark), "quota %d: the mark has passed %+v", quota, e)
			}
			return counts, err
		})

		r.requireAllShipped()
	}
}

func TestUsualPollHalvesAnAnswerThatReachesAKnownCap(t *testing.T) {
	r := newRig(t)
	r.capAt, r.tenant.SweepSchedule = 60, yearly
	r.spread(ago(20*day), ago(day), 300)
	r.once()
	r.spread(ago(30*time.Minute), noon, 55)
	r.once()
	assert.Equal(t, 1, r.requests, "a usual poll is not checked")
	r.spread(ago(50*time.Minute), noon, 100)

	r.once()

	r.requireAllShipped()
}

func TestRecordsThatArriveBetweenTwoReadingsAreNoCap(t *testing.T) {
	r := newRig(t)
	r.spread(ago(2*day), noon, 300)
	r.beforePage = func(page int) error {
		if page == 1 {
			r.add(entryAt(ago(time.Duration(r.requests)*time.Second), "arrival"))
		}
		return nil
	}

	r.once()

	assert.Empty(t, r.state().Caps)
	assert.Zero(t, r.logs.Len())
	assert.Less(t, r.requests, 20)
}

// Each arrival of another product shifts the pages, so the capped product seems to have one record more.
func TestRecordsThatArriveBetweenTwoPagesHideNoCap(t *testing.T) {
	r := newRig(t)
	r.order, r.pageSize, r.productCap = newestFirst, 40, 60
	r.spread(ago(19*day), ago(15*day), 100)
	wholeReadings := 0
	r.beforePage = func(page int) error {
		query := r.queries[len(r.queries)-1]
		if page == 2 && query.From.Before(ago(20*day)) && query.To.After(ago(14*day)) {
			wholeReadings++
			if wholeReadings > 1 {
				arrival := entryAt(ago(14*day), fmt.Sprint("arrival ", wholeReadings))
				arrival.product = "VDR"
				r.add(arrival)
			}
		}
		return nil
	}

	r.once()

	assert.Greater(t, wholeReadings, 1)
	assert.False(t, slices.ContainsFunc(r.lost(), func(e entry) bool { return e.product == "Portal" }))
}

func TestSecondThatReachesACapIsAGap(t *testing.T) {
	r := newRig(t)
	r.capAt = 100
	r.crowd(150)
	r.spread(ago(20*day), noon, 100)

	_, err := r.tryOnce(false)

	require.ErrorContains(t, err, "one second has more records than the API returns")
	assert.True(t, coverage.SetOf(coverage.SecondOf(busySecond).Widen(coverage.RecordSpan)).Covers(r.state().Gaps.Ranges()...))
	r.requireShippedOrInAGap()
}

func TestBusySecondInAnAnswerThatWasCutOffIsNoGap(t *testing.T) {
	r := newRig(t)
	r.capAt = 100
	r.spread(busySecond.Add(-day), busySecond, 20)
	r.spread(busySecond.Add(time.Hour), busySecond.Add(day), 40)
	r.ofProduct("VDR", 1)
	r.crowd(70)
	r.add(entryAt(busySecond.Add(2*day), "of the busy second's product"))

	r.once()

	r.requireAllShipped()
}

func TestSecondThatHasTheSizeOfACapIsAGapUnlessARecentAnswerWasLarger(t *testing.T) {
	for wait, wantGap := range map[time.Duration]bool{time.Hour: false, 40 * day: true} {
		r := newRig(t)
		r.tenant.SweepSchedule, r.tenant.SweepRecount = yearly, timespec.Span{}
		r.spread(ago(10*day), ago(9*day), 200)
		r.once()
		r.sweep()
		r.now = r.now.Add(wait)
		r.spread(r.now.Add(-50*time.Minute), r.now.Add(-40*time.Minute), 55)
		r.once()
		must(r.store.UpdateTenant(r.tenant.API.TenantID, func(t *checkpoint.Tenant) { t.Caps = []int{70} }))
		for i := range 70 {
			r.add(entryAt(ago(5*day), fmt.Sprint("tie ", i)))
		}

		_, err := r.tryBackfill(ago(5*day), ago(5*day-time.Second))

		assert.Equal(t, wantGap, err != nil, "after %s: %v", wait, err)
	}
}

func TestPollIsCheckedWhenASlowClockMakesItLong(t *testing.T) {
	r := newRig(t)
	r.capAt, r.tenant.SweepSchedule = 60, yearly
	r.once()
	for range 3 {
		r.nextDay(30)
	}
	r.hostAhead = -3 * day

	r.once()

	r.requireAllShipped()
}

func TestOnlyTheLargestAnswerIsReadAgain(t *testing.T) {
	for records, requests := range map[int]int{140: 3, 146: 3 + 2} {
		r := newRig(t)
		r.spread(ago(20*day), noon, records)

		r.once()

		assert.Equal(t, requests, r.requests, "%d records", records)
	}
}
