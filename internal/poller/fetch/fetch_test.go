package fetch

import (
	"context"
	"crypto/sha256"
	"errors"
	"iter"
	"net/http"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"auditshipper/internal/aos"
	"auditshipper/internal/audit"
	"auditshipper/internal/checkpoint"
	"auditshipper/internal/coverage"
	"auditshipper/internal/platform/retry"
)

// These tests hold a Reader to what it promises its caller. Those of package poller run it against a model of the API.

var (
	now        = time.Date(2026, time.June, 21, 0, 0, 0, 0, time.UTC)
	twentyDays = coverage.Range{From: daysAgo(20), To: now}
)

func daysAgo(days int) time.Time { return now.AddDate(0, 0, -days) }

// rig is an API with a record at each of twenty noons, and what one worker has reported of it.
type rig struct {
	// fails, if set, returns the failure of a query, or nil.
	fails  func(coverage.Range) error
	capAt  int
	onRead error

	requests      int
	stored        map[time.Time]bool
	read          coverage.Set
	gaps, refused coverage.Gaps
}

func (r *rig) Pages(_ context.Context, query aos.Query, _ *retry.Budget) iter.Seq2[aos.Page, error] {
	return func(yield func(aos.Page, error) bool) {
		r.requests++
		asked := coverage.Range{From: query.From, To: query.To}
		if r.fails != nil && r.fails(asked) != nil {
			yield(aos.Page{}, r.fails(asked))
			return
		}
		page := aos.Page{ServerTime: now}
		for _, day := range twentyDays.Days() {
			if at := day.Middle(); asked.Holds(at) && (r.capAt == 0 || len(page.Records) < r.capAt) {
				page.Records = append(page.Records, audit.Record{Fingerprint: sha256.Sum256([]byte(at.String())), Time: at})
			}
		}
		yield(page, nil)
	}
}

func (r *rig) run(t *testing.T, wanted coverage.Range, hints Hints) error {
	r.stored = map[time.Time]bool{}
	store := func(_ coverage.Range, records []audit.Record) *checkpoint.Added {
		for _, record := range records {
			r.stored[record.Time] = true
		}
		return nil
	}
	reader := &Reader{
		Source: r, Destination: Destination{Ready: context.Cause, Add: store},
		Pool: aos.NewPool(1), Concurrency: 1, RetryBudget: retry.NewBudget(0),
		Now: func() time.Time { return now }, OnPage: func(aos.Page) {}, OnProgress: func(float64) {},
	}
	windows := Windows([]coverage.Filter{{}}, nil, func(coverage.Filter) coverage.Set { return coverage.SetOf(wanted) })
	_, err := reader.Read(t.Context(), windows, hints, Handler{
		OnRead: func(result *Result) error {
			r.read = r.read.With(result.Complete...)
			return r.onRead
		},
		OnGap:     func(gap coverage.Gap) { r.gaps = r.gaps.With(gap) },
		OnRefused: func(gap coverage.Gap) { r.refused = r.refused.With(gap) },
		Commit:    func() error { return nil },
	})
	return err
}

func TestRangeIsReadInWeeksAndItsFutureIsNotComplete(t *testing.T) {
	r := &rig{}

	require.NoError(t, r.run(t, coverage.Range{From: twentyDays.From, To: now.Add(time.Hour)}, Hints{}))

	assert.Equal(t, 3, r.requests)
	assert.Len(t, r.stored, 20)
	assert.Equal(t, coverage.SetOf(twentyDays), r.read)
}

func TestFailureIsNarrowedToTheSecondsAroundABadRecord(t *testing.T) {
	bad := daysAgo(10).Add(time.Hour)
	r := &rig{fails: func(asked coverage.Range) error {
		if asked.Holds(bad) {
			return aos.NewFailure(aos.PageFailed, "500", 0)
		}
		return nil
	}}

	require.NoError(t, r.run(t, twentyDays, Hints{}))

	gap := coverage.SecondOf(bad).Widen(coverage.Margin)
	assert.Equal(t, coverage.Gaps{{Range: gap, Reason: "500"}}, r.gaps)
	assert.Equal(t, coverage.SetOf(twentyDays).Without(gap), r.read)
	assert.Len(t, r.stored, 20)
}

func TestOutageIsAnErrorAndNoGap(t *testing.T) {
	r := &rig{fails: func(coverage.Range) error { return aos.NewFailure(aos.PageFailed, "500", 0) }}

	require.ErrorContains(t, r.run(t, twentyDays, Hints{}), "500")

	assert.Empty(t, r.gaps)
	assert.Empty(t, r.read)
	assert.Equal(t, 2, r.requests, "the first window, and a minute elsewhere")
}

func TestBadRequestIsNoGapWhereRecordsMayHaveAgedOut(t *testing.T) {
	r := &rig{fails: func(asked coverage.Range) error {
		if asked.From.After(daysAgo(15)) {
			return nil
		}
		refusal := aos.NewFailure(aos.QueryFailed, "400", 0)
		refusal.Status = http.StatusBadRequest
		return refusal
	}}

	require.NoError(t, r.run(t, twentyDays, Hints{MayHaveAgedOut: coverage.SetOf(twentyDays)}))

	assert.Empty(t, r.gaps)
	assert.Equal(t, coverage.SetOf(twentyDays).Without(r.read...), r.refused.Ranges())
	assert.True(t, r.read.Covers(coverage.Range{From: daysAgo(14), To: now}))
}

func TestAnswerThatReachesAKnownCapIsReadInParts(t *testing.T) {
	r := &rig{capAt: 4}

	require.NoError(t, r.run(t, twentyDays, Hints{Caps: []int{4}}))

	assert.Len(t, r.stored, 20)
	assert.Equal(t, coverage.SetOf(twentyDays), r.read)
}

func TestRecordsOfSettledDaysAreNotStored(t *testing.T) {
	r := &rig{}

	require.NoError(t, r.run(t, twentyDays, Hints{Settled: coverage.Set{{From: twentyDays.From, To: daysAgo(5)}}}))

	assert.Len(t, r.stored, 5)
	assert.Equal(t, coverage.SetOf(twentyDays), r.read)
}

func TestErrorOfTheHandlerEndsTheReading(t *testing.T) {
	r := &rig{onRead: errors.New("the disk is full")}

	require.ErrorIs(t, r.run(t, twentyDays, Hints{}), r.onRead)

	assert.Equal(t, 1, r.requests)
}
