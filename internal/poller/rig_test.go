package poller

import (
	"context"
	"fmt"
	"math"
	"math/rand/v2"
	"slices"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
	"go.uber.org/zap"
	"go.uber.org/zap/zaptest/observer"

	"auditshipper/internal/aos"
	"auditshipper/internal/checkpoint"
	"auditshipper/internal/config/timespec"
	"auditshipper/internal/coverage"
)

const day = coverage.Day

// noon is the API's clock as a rig begins.
var noon = time.Date(2026, time.June, 15, 12, 0, 0, 0, time.UTC)

func ago(d time.Duration) time.Time { return noon.Add(-d) }

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

var (
	anHour, aWeek = must(timespec.ParseSpan("1h")), must(timespec.ParseSpan("7d"))
	daily, yearly = must(timespec.ParseSchedule("@daily")), must(timespec.ParseSchedule("@yearly"))
)

// rig is one tenant, which starts 20 days before noon, with a model of its API.
type rig struct {
	*model
	t      testing.TB
	tenant Tenant
	store  *checkpoint.Store
	// shipped counts the copies of each record's text that have reached the sink.
	shipped map[string]int
	removed []entry
	log     *zap.Logger
	logs    *observer.ObservedLogs
	// stop ends the operation under way.
	stop context.CancelFunc
}

func openStore(t testing.TB) *checkpoint.Store {
	store, err := checkpoint.Open(t.TempDir(), zap.NewNop())
	require.NoError(t, err)
	t.Cleanup(func() { require.NoError(t, store.Close()) })
	store.SkipSyncs()
	return store
}

func newRig(t testing.TB) *rig { return newRigIn(t, openStore(t), 1) }

// newRigIn makes a rig that can share its store with those of other seeds.
func newRigIn(t testing.TB, store *checkpoint.Store, seed uint64) *rig {
	core, logs := observer.New(zap.WarnLevel)
	name := fmt.Sprint("seed-", seed)
	r := &rig{
		model: &model{dice: rand.New(rand.NewPCG(seed, 1)), now: noon},
		t:     t, store: store, shipped: map[string]int{}, log: zap.New(core), logs: logs,
		tenant: Tenant{
			Name: name, API: aos.Config{TenantID: name, Concurrency: 1}, Sinks: []string{name},
			Lookback: anHour, SweepRange: aWeek, SweepSchedule: daily, SweepRecount: must(timespec.ParseSpan("3y")),
		},
	}
	r.startAt(ago(20 * day).Format(time.RFC3339))
	return r
}

func (r *rig) startAt(setting string) { r.tenant.Start = must(timespec.ParseMoment(setting)) }

// poller is that of a new process, which has yet to learn the API's clock.
func (r *rig) poller() *Poller {
	r.skew = 0
	return &Poller{
		Tenant: r.tenant, filters: r.tenant.scope().Filters(), source: r.model, pool: aos.NewPool(64),
		store: r.store, gate: NewGate(r.store, math.MaxInt64, r.log), log: r.log,
		clock: &clock{local: r.hostNow, skew: r.ClockSkew, log: r.log},
	}
}

// do runs an operation, and delivers.
func (r *rig) do(operation func(context.Context) (Counts, error)) (Counts, error) {
	r.requests, r.queries = 0, nil
	ctx, stop := context.WithCancel(r.t.Context())
	defer stop()
	r.stop = stop
	counts, failure := operation(ctx)

	var batch checkpoint.Batch
	require.NoError(r.t, r.store.Read(r.tenant.Name, math.MaxInt, math.MaxInt, &batch))
	for _, event := range batch.Events {
		r.shipped[string(event.Record)]++
	}
	require.NoError(r.t, r.store.Acknowledge(&batch, nil))
	require.Equal(r.t, counts.New, len(batch.Events))
	return counts, failure
}

func (r *rig) tryOnce(sweep bool) (Counts, error) {
	return r.do(func(ctx context.Context) (Counts, error) { return r.poller().Once(ctx, sweep, Options{}) })
}

func (r *rig) tryBackfill(from, to time.Time) (Counts, error) {
	return r.do(func(ctx context.Context) (Counts, error) {
		return r.poller().Backfill(ctx, Backfill{Range: Range{From: from, To: to}})
	})
}

func (r *rig) succeeds(counts Counts, err error) Counts {
	r.t.Helper()
	require.NoError(r.t, err)
	return counts
}

func (r *rig) once() Counts {
	r.t.Helper()
	return r.succeeds(r.tryOnce(false))
}

func (r *rig) sweep() Counts {
	r.t.Helper()
	return r.succeeds(r.tryOnce(true))
}

// sweepDespiteProblems runs a sweep that must not fail, and returns what it leaves waiting.
func (r *rig) sweepDespiteProblems() (problem *Problem) {
	r.t.Helper()
	if _, err := r.tryOnce(true); err != nil {
		require.ErrorAs(r.t, err, &problem, r.tenant.Name)
	}
	return problem
}

func (r *rig) accept() (coverage.Gaps, []Confirmation) {
	gaps, confirmations, err := r.poller().Accept(false)
	require.NoError(r.t, err)
	return gaps, confirmations
}

func (r *rig) backfill(from, to time.Time) Counts {
	r.t.Helper()
	return r.succeeds(r.tryBackfill(from, to))
}

// untilDone repeats an operation until it succeeds, and returns how many runs that took.
func (r *rig) untilDone(maxRuns int, operation func() (Counts, error)) int {
	r.t.Helper()
	for runs := 1; ; runs++ {
		_, err := operation()
		if err == nil {
			return runs
		}
		require.Less(r.t, runs, maxRuns, "%s does not come to an end: %v", r.tenant.Name, err)
	}
}

func (r *rig) state() *checkpoint.Tenant {
	state := must(r.store.Tenant(r.tenant.API.TenantID))
	return &state
}

func (r *rig) settledDays() []checkpoint.SettledDay {
	return must(r.store.SettledDays(r.tenant.API.TenantID))
}

// settled returns the zero value for a day that is not.
func (r *rig) settled(at time.Time) checkpoint.SettledDay {
	for _, settled := range r.settledDays() {
		if coverage.DayOf(at).From.Equal(settled.Day) {
			return settled
		}
	}
	return checkpoint.SettledDay{}
}

// spread adds distinct records at even steps.
func (r *rig) spread(from, to time.Time, count int) {
	entries := make([]entry, count)
	for i := range entries {
		entries[i] = entryAt(from.Add(to.Sub(from)/time.Duration(count)*time.Duration(i)), fmt.Sprint("step ", r.serials+uint64(i)))
	}
	r.add(entries...)
}

// remove makes the vendor withdraw records.
func (r *rig) remove(picks func(entry) bool) {
	for _, e := range r.entries {
		if picks(e) {
			r.removed = append(r.removed, e)
		}
	}
	r.entries = slices.DeleteFunc(r.entries, picks)
}

// lost returns the records of which too few copies were shipped in any one form, and
// fails the test if a form was shipped more often than the API ever had the record.
func (r *rig) lost() (lost []entry) {
	r.t.Helper()
	held := map[string]int{}
	for i, e := range slices.Concat(r.entries, r.removed) {
		shipped := false
		for version := -e.form; version <= r.version; version++ {
			held[e.text(version)]++
			shipped = shipped || held[e.text(version)] <= r.shipped[e.text(version)]
		}
		if !shipped && i < len(r.entries) {
			lost = append(lost, e)
		}
	}
	for text, copies := range r.shipped {
		if copies > held[text] {
			r.t.Errorf("%s: %s was shipped %d times, and the API has it %d times", r.tenant.Name, text, copies, held[text])
		}
	}
	return lost
}

func (r *rig) requireAllShipped() {
	r.t.Helper()
	require.Empty(r.t, r.lost(), r.tenant.Name)
}

func (r *rig) requireShippedOrInAGap() {
	r.t.Helper()
	gaps := r.state().Gaps.Ranges()
	for _, e := range r.lost() {
		require.True(r.t, gaps.Holds(e.at), "%s: %+v is lost, outside the gaps %v", r.tenant.Name, e, gaps)
	}
}

func (r *rig) warnings(about string) int { return r.logs.FilterMessageSnippet(about).Len() }

func (r *rig) earliestAsked() (from time.Time) {
	for _, query := range r.queries {
		if query.To.Sub(query.From) > time.Minute {
			from = coverage.Earliest(from, query.From.Add(coverage.Margin))
		}
	}
	return from
}
