package e2e_test

import (
	"net/http"
	"slices"
	"sync"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"auditshipper/internal/aos/simulator"
	"auditshipper/test/harness"
)

func TestWindowsOverlapAndSpanAtMostAWeek(t *testing.T) {
	t.Parallel()
	rig := harness.New(t, simulator.Behaviour{})
	from, to := rig.Ago(29*day), rig.Ago(day) // Four weeks exactly leave no room for margins.

	requests := rig.RequestsDuring(func() { rig.Backfill(from, to) })

	slices.SortFunc(requests, func(a, b simulator.Request) int { return a.Start.Compare(b.Start) })
	covered := from
	for _, request := range requests {
		require.Equal(t, http.StatusOK, request.Status)
		assert.LessOrEqual(t, request.Span(), 7*day)
		assert.Equal(t, covered, request.Start.Add(margin))
		covered = request.End.Add(-margin)
	}
	assert.Equal(t, to, covered)
}

func TestRecordsOnTheEdgesOfWindowsShipOnce(t *testing.T) {
	t.Parallel()
	inParallel(t, map[string]simulator.Bounds{
		"both ends included": simulator.IncludeBoth,
		"start included":     simulator.IncludeStart,
		"end included":       simulator.IncludeEnd,
		"neither included":   simulator.IncludeNeither,
	}, func(t *testing.T, bounds simulator.Bounds) {
		rig := harness.New(t, simulator.Behaviour{Bounds: bounds, PageSize: 1000})
		from, to := rig.Ago(harness.History), rig.Ago(day)
		// A pass over the empty API shows where the edges are. The records of each
		// second there are identical records, told apart only by a fraction that is not printed.
		for _, request := range rig.RequestsDuring(func() { rig.Backfill(from, to) }) {
			for _, edge := range []time.Time{request.Start, request.End} {
				for offset := -2 * time.Second; offset <= 2*time.Second; offset += time.Second / 4 {
					if at := edge.Add(offset); !at.Before(from) && at.Before(to) {
						rig.API.Add(recordAt(at, "on the edge"))
					}
				}
			}
		}

		rig.Backfill(from, to)

		rig.RequireAllShipped()
	})
}

func TestRecordOutsideItsWindowIsKept(t *testing.T) {
	t.Parallel()
	rig := harness.New(t, simulator.Behaviour{})
	misdated := recordAt(rig.Ago(400*day), "filed under another time")
	misdated.At = rig.Ago(day)
	rig.API.Add(misdated, recordAt(rig.Ago(harness.History+margin/2), "in the margin"))

	rig.Once()

	rig.RequireAllShipped()
}

func TestConcurrencyIsUsedAndNotExceeded(t *testing.T) {
	t.Parallel()
	inParallel(t, map[string]int{"one": 1, "three": 3}, func(t *testing.T, concurrency int) {
		allBusy := make(chan struct{})
		release := sync.OnceFunc(func() { close(allBusy) })
		t.Cleanup(release)
		rig := harness.New(t, simulator.Behaviour{
			PageSize: 10,
			Latency:  10 * time.Millisecond,
			// No answer comes until all workers are asking.
			Intercept: func(r simulator.Request) simulator.Fault {
				if r.Endpoint == simulator.AuditAPI {
					if r.InFlight == concurrency {
						release()
					}
					<-allBusy
				}
				return nil
			},
		})
		rig.Tenant().Start = "70d"
		rig.Tenant().Concurrency = concurrency
		rig.Populate(4, 200)

		for _, request := range rig.RequestsDuring(func() { rig.Once() }) {
			require.LessOrEqual(t, request.InFlight, concurrency)
		}
		rig.RequireAllShipped()
	})
}

func TestWindowThatTimesOutIsHalved(t *testing.T) {
	t.Parallel()
	rig := harness.New(t, simulator.Behaviour{HangOver: 2 * day})
	rig.Tenant().Timeout = "500ms"
	rig.Populate(5, 100)

	rig.Once()

	rig.RequireAllShipped()
}

func TestHalvingStopsAtAMinute(t *testing.T) {
	t.Parallel()
	rig := harness.New(t, simulator.Behaviour{HangOver: time.Second})
	rig.Tenant().Timeout = "300ms"

	requests := rig.RequestsDuring(func() {
		rig.Run("backfill", "--retry-for", "2s",
			"--from", harness.Timestamp(rig.Ago(4*time.Minute)), "--to", harness.Timestamp(rig.Now)).RequireExit(1)
	})

	narrowest := slices.MinFunc(requests, func(a, b simulator.Request) int { return int(a.Span() - b.Span()) })
	assert.Equal(t, time.Minute+2*margin, narrowest.Span())
}

func TestRangesBeyondTheAPIsReachAreEmpty(t *testing.T) {
	t.Parallel()
	rig := harness.New(t, simulator.Behaviour{Reach: 30 * day})
	rig.Tenant().Start = "3y"
	rig.API.Add(series(rig.Ago(100*day), 5)...)
	reachable := rig.Populate(6, 50)

	rig.Once()

	rig.RequireShipped(reachable...)
	assert.Len(t, rig.RequestsDuring(func() { rig.Once() }), 1, "the mark has passed the empty years")
}
