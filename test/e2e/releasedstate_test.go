package e2e_test

import (
	"errors"
	"os"
	"strconv"
	"sync/atomic"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"go.uber.org/zap"

	"auditshipper/internal/aos/simulator"
	"auditshipper/internal/checkpoint"
	"auditshipper/test/harness"
)

// A release left this state: a renamed tenant with fourteen events shipped, settled
// days, a gap and one that was given up. The last two events wait for one sink, and
// one of them, dated 1970, is another's dead letter. Never make it again.
func TestStateOfFormat2OpensWhole(t *testing.T) {
	t.Parallel()
	december := func(day int) time.Time { return time.Date(2026, time.December, day, 0, 0, 0, 0, time.UTC) }
	rig := harness.New(t, simulator.Behaviour{})
	require.NoError(t, os.CopyFS(rig.Dir, os.DirFS("testdata/format-2")))
	shipped := harness.ParseEvents(t, rig.ReadFile("shipped.jsonl"))
	require.Len(t, shipped, 14)

	store, err := checkpoint.Open(rig.Path("state"), zap.NewNop())
	require.NoError(t, err)
	tenant, err := store.Tenant("the-id")
	require.NoError(t, err)
	days, err := store.SettledDays("the-id")
	require.NoError(t, err)
	var waiting checkpoint.Batch
	require.NoError(t, store.Read("waiting", 10, 1<<20, &waiting))
	require.NoError(t, store.Close())
	assert.Equal(t, []string{"earlier", "contoso"}, tenant.Names)
	require.Len(t, days, 13, "from the 2nd to the 15th, but for the gap's")
	assert.Equal(t, december(2), days[0].Day)
	assert.Equal(t, 2, days[0].Records)
	assert.True(t, days[0].Sealable)
	assert.Len(t, days[4].GivenUp, 1)
	assert.Equal(t, december(23), waiting.Events[0].Filed)

	rig.Tenant().ID, rig.Tenant().Start = "the-id", "2026-12-01"
	rig.AddSink("{name: waiting, type: file, path: waiting.jsonl}")
	taken := addRejectingSink(t, rig, new(atomic.Bool))
	status := coverageAfter(rig, 0, "status").Tenants[0]
	assert.Equal(t, "2026-12-23", status.Mark.Format(time.DateOnly))
	assert.WithinRange(t, december(9).Add(12*time.Hour), status.Gaps[0].From, status.Gaps[0].To)
	assert.WithinRange(t, december(6).Add(12*time.Hour), status.GivenUp[0].From, status.GivenUp[0].To)

	for _, event := range shipped {
		rig.API.Add(simulator.Record{At: december(22), JSON: event.Record})
	}
	summary := rig.Backfill(december(21), december(23))
	assert.Equal(t, []int{14, 0}, []int{summary.Tenants[0].Fetched, summary.New()})
	assert.Equal(t, shipped[12:], harness.ParseEvents(t, rig.ReadFile("waiting.jsonl")))
	rig.Run("dead-letters", "retry").RequireExit(0)
	assert.EqualValues(t, 1, taken.Load())
}

// internal/checkpoint/migrate_test.go says what is in this state.
func TestRecordThatFormat2HeldBackIsShippedByTheNextSweep(t *testing.T) {
	t.Parallel()
	rig := harness.New(t, simulator.Behaviour{})
	require.NoError(t, os.CopyFS(rig.Dir, os.DirFS("testdata/format-2-held-back")))
	rig.Tenant().Start, rig.Tenant().Sweep.Recount = "2026-12-01", "off"
	store, err := checkpoint.Open(rig.Path("state"), zap.NewNop())
	require.NoError(t, err)
	// Another URL would unsettle every day.
	_, err = store.UpdateTenant("contoso", func(t *checkpoint.Tenant) { t.Scope.API = rig.API.URL() })
	require.NoError(t, errors.Join(err, store.Close()))
	for i, status := range []string{"Running", "Running", "Failed", "Running", "Failed", "Running"} {
		rig.API.Add(recordAt(time.Date(2026, time.December, 1+i, 12, 0, 0, 0, time.UTC), "job").With("status", strconv.Quote(status)))
	}

	rig.Once("--sweep")

	rig.RequireShipped(rig.API.Records()[2])
}
