package archive_test

import (
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"auditshipper/internal/aos/simulator"
	"auditshipper/internal/archive/timestamp/tsatest"
	"auditshipper/internal/checkpoint"
	"auditshipper/internal/condition"
	archivesink "auditshipper/internal/sinks/archive"
)

func TestASealThatLacksItsStampForTwoDaysIsAWarning(t *testing.T) {
	r, authority := newRig(t), tsatest.StandIn(t, time.Now)
	events := r.collectAndSettle(simulator.Generate(1, 30, time.Now().Add(-13*day), time.Now())...)
	m := r.manager(authority.Serve(t))
	require.NoError(t, r.write(m, events...))
	_, err := m.Seal(t.Context())
	require.NoError(t, err)
	stamp := func() bool {
		_, ok := archivesink.StampAll(t.Context(), []*archivesink.Manager{m})
		return ok
	}
	conditionsOf := func(m *archivesink.Manager) condition.List {
		_, list, err := m.Status("")
		require.NoError(t, err)
		return list
	}
	wait := func(duration time.Duration) {
		require.NoError(t, r.store.UpdateArchive(r.dir, func(a *checkpoint.Archive) { a.Stamping.WaitingSince = a.Stamping.WaitingSince.Add(-duration) }))
	}

	authority.Down.Store(true)
	require.False(t, stamp())
	wait(47 * time.Hour)
	assert.Empty(t, conditionsOf(m))

	wait(time.Hour)
	list := conditionsOf(m)
	require.Len(t, list, 1)
	assert.Equal(t, condition.StampBehind, list[0].Code)
	assert.Empty(t, list.Errors())
	assert.Contains(t, list[0].Message, "it answered 503")
	assert.Contains(t, list[0].Fix, "auditshipper check")
	assert.Empty(t, conditionsOf(r.manager("")), "stamps were turned off")

	authority.Down.Store(false)
	require.True(t, stamp())
	assert.Empty(t, conditionsOf(m))
}
