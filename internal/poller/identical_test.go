package poller

import (
	"fmt"
	"slices"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"auditshipper/internal/aos"
	"auditshipper/internal/coverage"
)

var busySecond = ago(16 * day)

func (r *rig) crowd(count int) {
	for i := range count {
		r.add(entryAt(busySecond, fmt.Sprint("tie ", i)))
	}
}

func TestBusySecondIsShippedWholeUnderEveryOrderOfTies(t *testing.T) {
	for _, ties := range []ties{stableTies, randomTies, tiesByOffset} {
		for seed := range uint64(10) {
			r := newRigIn(t, openStore(t), seed)
			r.ties = ties
			r.crowd(150)
			r.spread(busySecond.Add(-time.Hour), busySecond.Add(time.Hour), 720)

			r.once()

			r.requireAllShipped()
		}
	}
}

func TestSecondWhoseBreaksCannotMoveIsAGapAndDoublesNothing(t *testing.T) {
	r := newRig(t)
	r.ties = tiesByOffset
	r.crowd(150)
	r.spread(ago(2*day), noon, 50)

	_, err := r.tryOnce(false)

	require.ErrorContains(t, err, "no two of the API's answers show how many")
	assert.Equal(t, coverage.Set{coverage.SecondOf(busySecond)}, r.state().Gaps.Ranges())
	assert.Equal(t, busySecond, r.state().Mark)
	assert.NotEmpty(t, r.lost())
	r.requireShippedOrInAGap()

	r.ties = stableTies
	r.once()
	r.requireAllShipped()
	assert.Equal(t, noon, r.state().Mark)
}

func TestOneFailureOfAWiderQueryDoesNotMakeTheBreaksLookFixed(t *testing.T) {
	store := openStore(t)
	for seed := range uint64(200) {
		r := newRigIn(t, store, seed)
		r.pageSize, r.ties, r.serials = 5, tiesByOffset, 100*seed // The serials decide the order.
		for i := range 11 {
			r.add(entryAt(busySecond, fmt.Sprint("identical ", i%2)))
		}
		r.spread(busySecond.Add(-time.Minute), busySecond.Add(-4*time.Second), 9)
		failed := false
		r.fails = func(query aos.Query) bool {
			span := query.To.Sub(query.From)
			fails := !failed && span > 3*time.Second && span < time.Minute
			failed = failed || fails
			return fails
		}

		_, _ = r.tryOnce(false) // The second may become a gap.

		require.True(t, failed)
		r.requireShippedOrInAGap()
	}
}

func TestIdenticalRecordsThatNeverShareAPageAreBelieved(t *testing.T) {
	identical := slices.Repeat([]entry{entryAt(busySecond, "identical")}, 150)
	for name, others := range map[string]func(*rig){
		"alone":            func(*rig) {},
		"among neighbours": func(r *rig) { r.crowd(30); r.spread(busySecond.Add(-time.Hour), busySecond, 50) },
		"in no order":      func(r *rig) { r.crowd(30); r.order = unordered },
	} {
		t.Run(name, func(t *testing.T) {
			r := newRig(t)
			r.add(identical...)
			others(r)

			r.once()

			r.requireAllShipped()
		})
	}
}

// Each arrival lands on the page that was just read, and pushes that page's last
// record onto the next. So answer after answer repeats a record, and no two agree.
// With four records before the second, the fourth repeats the very one that the window did.
func TestRecordThatShiftsInAnswerAfterAnswerIsNotDoubled(t *testing.T) {
	store := openStore(t)
	for i := range uint64(12 * 6) {
		r := newRigIn(t, store, i)
		r.pageSize = 10
		r.crowd(15)
		r.spread(busySecond.Add(-time.Hour), busySecond.Add(-time.Minute), 1+int(i%6))
		left := i / 6
		r.beforePage = func(page int) error {
			if query := r.queries[len(r.queries)-1]; page == 2 && left > 0 && query.From.Before(busySecond) {
				left--
				r.add(entryAt(busySecond.Add(-time.Second/2), fmt.Sprint("arrival ", left)))
			}
			return nil
		}

		r.untilDone(3, func() (Counts, error) { return r.tryOnce(true) })
		r.sweep()

		r.requireAllShipped()
	}
}

// Only the answers that skip the bad record get through, and those repeat its neighbour.
func TestNeighbourOfABadRecordIsNotDoubled(t *testing.T) {
	store := openStore(t)
	for seed := range uint64(150) {
		r := newRigIn(t, store, seed)
		r.pageSize, r.ties = 1, randomTies
		r.startAt(ago(time.Minute).Format(time.RFC3339))
		poison := entryAt(ago(30*time.Second), "poison")
		poison.poison = true
		r.add(poison, entryAt(poison.at, "its neighbour"))

		_, err := r.tryOnce(false)

		require.Error(t, err)
		r.requireShippedOrInAGap()
	}
}

func TestUndatedRecordAtABreakIsShippedAsOftenAsItExists(t *testing.T) {
	store := openStore(t)
	for seed := range uint64(200) {
		r := newRigIn(t, store, seed)
		r.pageSize, r.order, r.ties = 10, order(seed%2), ties(seed/2%3)
		r.spread(busySecond.Add(-9*time.Hour), busySecond, 9)
		r.spread(busySecond.Add(time.Hour), busySecond.Add(10*time.Hour), 9)
		undated := entryAt(busySecond, "undated")
		undated.printed = time.Time{}
		r.add(undated, entryAt(busySecond, "beside it"))
		undated.at = busySecond.Add(90 * time.Minute)
		if r.ties == stableTies {
			r.add(undated, undated)
		}
		r.serials += seed // Other serials give another order by the offset.
		r.entries[9].serial = r.serials

		r.untilDone(3, func() (Counts, error) { return r.tryOnce(false) })

		r.requireAllShipped()
	}
}

func TestIdenticalUndatedRecordsAreNotDoubledWhereverTheyLie(t *testing.T) {
	store := openStore(t)
	for seed := range uint64(3 * 60) {
		r := newRigIn(t, store, seed)
		r.pageSize = 1
		r.startAt(ago(time.Minute).Format(time.RFC3339))
		r.spread(ago(45*time.Second), ago(5*time.Second), int(seed/60))
		undated := entryAt(ago(time.Duration(1+seed%60)*time.Second), "undated")
		undated.printed = time.Time{}
		r.add(undated, undated)

		r.once()

		r.requireAllShipped()
	}
}
