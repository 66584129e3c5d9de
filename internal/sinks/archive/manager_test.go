package archive_test

import (
	"fmt"
	"math"
	"os"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"auditshipper/internal/archive"
	"auditshipper/internal/archive/disk"
	"auditshipper/internal/archive/verify"
	"auditshipper/internal/audit"
	"auditshipper/internal/checkpoint"
	"auditshipper/internal/sinks"
	archivesink "auditshipper/internal/sinks/archive"
	"auditshipper/internal/sinks/sinktest"
	"auditshipper/test/harness"
)

func (r *rig) write(m *archivesink.Manager, events ...audit.Event) error {
	return m.Write(r.Context(), sinktest.Batch(events...))
}

func (r *rig) accept(m *archivesink.Manager, dryRun bool) []archivesink.Confirmation {
	confirmations, err := m.Accept(r.Context(), dryRun)
	require.NoError(r, err)
	return confirmations
}

func (r *rig) status(m *archivesink.Manager) (archivesink.Status, string) {
	status, conditions, err := m.Status("")
	problem := strings.Join(conditions.Errors().Texts(), "\n")
	require.NoError(r, err)
	return status, problem
}

func TestSinkIsHeldWhileItsArchiveIsReplaced(t *testing.T) {
	for name, c := range map[string]struct {
		// replace fills the folder, which is gone. older is a copy from before the last write.
		replace func(r *rig, older string)
		reason  string
	}{
		"unmounted":  {func(r *rig, _ string) { require.NoError(r, os.Mkdir(r.dir, 0o700)) }, "is empty"},
		"older copy": {func(r *rig, older string) { require.NoError(r, os.Rename(older, r.dir)) }, "older copy"},
		"another archive": {func(r *rig, _ string) {
			other := newRig(r.T)
			require.NoError(r, other.write(other.manager(""), sinktest.Events(50, 1)...))
			require.NoError(r, os.Rename(other.dir, r.dir))
		}, "holds another archive"},
	} {
		t.Run(name, func(t *testing.T) {
			r, events := newRig(t), sinktest.Events(0, 3)
			m := r.manager("")
			require.NoError(t, r.write(m, events[0]))
			require.NoError(t, os.CopyFS(r.dir+".older", os.DirFS(r.dir)))
			require.NoError(t, r.write(m, events[1]))
			require.NoError(t, os.RemoveAll(r.dir))
			c.replace(r, r.dir+".older")
			before := harness.FolderContent(t, r.dir)

			m = r.manager("")
			assert.ErrorIs(t, r.write(m, events[2]), sinks.ErrHeld)
			_, problem := r.status(m)
			assert.Contains(t, problem, "auditshipper accept --sink vault")
			waiting := r.accept(m, true)
			require.Len(t, waiting, 1)
			assert.Contains(t, waiting[0].Waiting, c.reason)
			assert.NotContains(t, waiting[0].Waiting, "held:")
			assert.ErrorIs(t, m.Maintain(t.Context(), time.Now()), sinks.ErrHeld)
			assert.Equal(t, before, harness.FolderContent(t, r.dir))

			assert.Equal(t, waiting, r.accept(m, false))
			require.NoError(t, r.write(m, events[2]))
			assert.Contains(t, idsIn(t, r.dir), events[2].ID.String())
		})
	}
}

func TestMovedArchiveIsStillHeldToItsHead(t *testing.T) {
	r, events := newRig(t), sinktest.Events(0, 3)
	m, original := r.manager(""), r.dir
	require.NoError(t, r.write(m, events[0]))
	require.NoError(t, os.CopyFS(original+".older", os.DirFS(original)))
	require.NoError(t, r.write(m, events[1]))
	require.NoError(t, os.Rename(original, original+".moved"))

	r.dir = original + ".older"
	assert.ErrorIs(t, r.write(r.manager(""), events[2]), sinks.ErrHeld)
	r.dir = original + ".moved"
	assert.NoError(t, r.write(r.manager(""), events[2]))
}

func TestRemovedSigningKeyWaitsForConfirmation(t *testing.T) {
	r, events := newRig(t), sinktest.Events(0, 2)
	private, _ := newKey(t)
	require.NoError(t, r.write(r.manager("signing_key_file: "+private), events[0]))

	m := r.manager("")
	assert.ErrorIs(t, r.write(m, events[1]), sinks.ErrHeld)
	confirmed := r.accept(m, false)

	require.Len(t, confirmed, 1)
	assert.Equal(t, "the archive goes on unsigned", confirmed[0].Effect)
	assert.NoError(t, r.write(m, events[1]))
}

// newRigOfTenDays has an event on each of the last ten days, and keeps them for seven years.
func newRigOfTenDays(t *testing.T) (r *rig, now time.Time) {
	r, now = newRig(t), time.Now()
	m := r.manager("retention: 7y")
	for daysAgo := range 10 {
		at := now.Add(-time.Duration(daysAgo) * day).UTC().Format(time.RFC3339)
		require.NoError(t, r.write(m, sinktest.Event(sinktest.Tenant, fmt.Sprintf(`{"actionTime":%q}`, at), 1)))
	}
	return r, now
}

func TestMuchShorterRetentionWaitsForConfirmation(t *testing.T) {
	r, now := newRigOfTenDays(t)
	m := r.manager("retention: 1d")

	require.NoError(t, m.Maintain(t.Context(), now))
	assert.Len(t, idsIn(t, r.dir), 10)
	status, _ := r.status(m)
	assert.Contains(t, status.Waiting, "from 7y to 1d, which removes 8 of the archive's 10 days")
	_, err := m.Checker().(sinks.Checker).Check(t.Context())
	assert.ErrorAs(t, err, new(*sinks.Warning))

	require.Len(t, r.accept(m, false), 1)
	require.NoError(t, m.Maintain(t.Context(), now))
	assert.Len(t, idsIn(t, r.dir), 2)
}

func TestUnconfirmedRetentionTakesEffectAfterAWeek(t *testing.T) {
	r, now := newRigOfTenDays(t)
	m := r.manager("retention: 1d")
	require.NoError(t, m.Maintain(t.Context(), now))
	daysLeftAfter := func(waited time.Duration) int {
		require.NoError(t, r.store.UpdateArchive(r.dir, func(a *checkpoint.Archive) { a.WaitingSince = now.Add(-waited) }))
		require.NoError(t, m.Maintain(t.Context(), now))
		return len(idsIn(t, r.dir))
	}

	assert.Equal(t, 10, daysLeftAfter(7*day-time.Hour))
	assert.Equal(t, 2, daysLeftAfter(7*day))
}

func TestSlightlyShorterRetentionNeedsOnlyAConfirmedTime(t *testing.T) {
	r, now := newRigOfTenDays(t)
	m := r.manager("retention: 5d")

	require.NoError(t, m.Maintain(t.Context(), time.Time{}))
	assert.Len(t, idsIn(t, r.dir), 10)
	require.NoError(t, m.Maintain(t.Context(), now))
	assert.Len(t, idsIn(t, r.dir), 6)
}

func TestVerificationIsRememberedUntilTheNext(t *testing.T) {
	r := newRig(t)
	m := r.manager("")
	require.NoError(t, r.write(m, sinktest.Events(0, 2)...))
	file := harness.ArchiveFiles(t, r.dir)[0]
	require.NoError(t, os.Rename(file, r.dir+".aside"))

	require.NoError(t, m.Verify(t.Context()))
	m = r.manager("")
	status, problem := r.status(m)
	assert.Equal(t, 1, status.Faults)
	assert.Contains(t, problem, "auditshipper repair --sink vault")
	assert.True(t, m.HasFaults())

	require.NoError(t, os.Rename(r.dir+".aside", file))
	require.NoError(t, m.Verify(t.Context()))
	_, problem = r.status(m)
	assert.Empty(t, problem)
	now := time.Now()
	assert.True(t, m.NextVerification(now).After(now))
}

func TestSettledDayIsSealedOnceTheArchiveHasItsEvents(t *testing.T) {
	r := newRig(t)
	settled := time.Now().UTC().Truncate(day).Add(-10 * day)
	events := r.collectAndSettle(harness.RecordAt(settled.Add(-day), "the day before"), harness.RecordAt(settled, "first"), harness.RecordAt(settled.Add(time.Hour), "second"))
	m := r.manager("")
	seal := func() (finished, sealed bool) {
		finished, err := m.Seal(t.Context())
		require.NoError(t, err)
		report, err := verify.Run(t.Context(), disk.ReadOnly(r.dir), verify.Policy{Sealed: &archive.Selection{From: settled, To: settled.Add(day)}}, nil)
		require.NoError(t, err)
		return finished, report.OK
	}

	require.NoError(t, r.write(m, events[:2]...))
	finished, sealed := seal()
	assert.False(t, finished, "the last event is still in the backlog")
	assert.False(t, sealed)

	require.NoError(t, r.write(m, events[2]))
	finished, sealed = seal()
	assert.True(t, finished)
	assert.True(t, sealed)
}

func TestSealingWaitsOnlyForTheBacklogOfItsFirstTry(t *testing.T) {
	r := newRig(t)
	settled := time.Now().UTC().Truncate(day).Add(-10 * day)
	events := r.collectAndSettle(harness.RecordAt(settled.Add(-day), "the day before"), harness.RecordAt(settled, "first"), harness.RecordAt(settled.Add(time.Hour), "lost"))
	m := r.manager("")
	require.NoError(t, r.write(m, events[:2]...))
	finished, err := m.Seal(t.Context())
	require.NoError(t, err)
	require.False(t, finished)

	var backlog checkpoint.Batch
	require.NoError(t, r.store.Read("vault", math.MaxInt, math.MaxInt, &backlog))
	assert.True(t, backlog.Reaches(r.hurried.Load()) && r.hurried.Load() > 0, "the sink is told not to linger")
	require.NoError(t, r.store.Enqueue("vault", sinktest.Events(0, 1)))
	require.NoError(t, r.store.Acknowledge(&backlog, nil))

	finished, err = m.Seal(t.Context())
	require.NoError(t, err)
	assert.True(t, finished, "a later event must not hide that the day lacks one")
}
