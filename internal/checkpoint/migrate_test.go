package checkpoint

import (
	"os"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"auditshipper/internal/coverage"
)

func TestFormat1CountsAsReadFromStartToTheMark(t *testing.T) {
	r := &rig{t: t, dir: t.TempDir()}
	require.NoError(t, os.CopyFS(r.dir, os.DirFS("../../test/e2e/testdata/format-1/state")))
	r.reopen()
	defer r.shut()

	tenant, err := r.Tenant("contoso")

	require.NoError(t, err)
	assert.Equal(t, "2026-12-21", tenant.Mark.Format(time.DateOnly))
	assert.Equal(t, coverage.Set{{From: time.Date(2026, time.January, 1, 0, 0, 0, 0, time.UTC), To: tenant.Mark}}, tenant.Read.All)
	assert.Equal(t, tenant.Mark, tenant.Polled)
	assert.Empty(t, tenant.Settled)
}

// A release left this state, with a record on each day from the 1st to the 6th. Those of the
// 3rd and the 5th then changed: a sweep held back the first, and a backfill shipped the second.
// The 6th also has a record that came from a query for the 20th. Never make it again.
func TestFormat2ReopensTheDaysWhoseRecordsWereHeldBack(t *testing.T) {
	december := func(day int) coverage.Range {
		return coverage.DayOf(time.Date(2026, time.December, day, 0, 0, 0, 0, time.UTC))
	}
	r := &rig{t: t, dir: t.TempDir()}
	require.NoError(t, os.CopyFS(r.dir, os.DirFS("../../test/e2e/testdata/format-2-held-back/state")))
	r.reopen()
	r.reopen()
	defer r.shut()

	tenant, err := r.Tenant("contoso")

	require.NoError(t, err)
	assert.Equal(t, coverage.SetOf(coverage.Range{From: december(1).From, To: december(16).To}).Without(december(3)), tenant.Settled)
	for day, want := range map[int][]int{3: {1, 0}, 5: {2, 0}, 6: {2, 1}} {
		history, err := r.History("contoso", december(day))
		require.NoError(t, err)
		assert.Equal(t, want, []int{history.Collected, history.Misdated}, "December %d", day)
	}
}

func TestLatestKnownLooksAcrossChunksAndWithinOneTenant(t *testing.T) {
	r := newRig(t)
	r.add(to("file"), records(3, 2000))
	r.add(Intake{TenantID: "a", TenantName: "a", Sinks: []string{"file"}}, records(0, 500))

	for second := range 700 {
		latest, err := r.LatestKnown("id", epoch.Add(time.Duration(second)*time.Second))

		require.NoError(t, err)
		if want := min(second-1, 667); want < 1 {
			require.Zero(t, latest)
		} else {
			require.Equal(t, epoch.Add(time.Duration(want)*time.Second), latest)
		}
	}
}
