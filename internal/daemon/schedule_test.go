package daemon

import (
	"context"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"auditshipper/internal/config"
	"auditshipper/internal/config/timespec"
	"auditshipper/internal/poller"
)

func TestPollsAreSpreadOverTheInterval(t *testing.T) {
	schedule, err := timespec.ParseSchedule("*/5 * * * *")
	require.NoError(t, err)

	spacing := func(tenants int) time.Duration {
		return (&config.Config{Schedule: schedule, Tenants: make([]poller.Tenant, tenants)}).PollSpacing()
	}
	assert.Equal(t, 300*time.Millisecond, spacing(1000))
	assert.Equal(t, time.Second, spacing(3))
}

func TestScheduleGoesOnWhenTheClockJumps(t *testing.T) {
	schedule, err := timespec.ParseSchedule("*/5 * * * *")
	require.NoError(t, err)
	for _, jump := range []time.Duration{0, -8 * time.Hour, 365 * 24 * time.Hour, -300 * time.Millisecond} {
		synctest.Test(t, func(t *testing.T) {
			began, fired := time.Now(), 0
			ctx, cancel := context.WithTimeout(t.Context(), 61*time.Minute)
			defer cancel()

			onSchedule(ctx, schedule, func() time.Time {
				if time.Since(began) < 12*time.Minute {
					return time.Now()
				}
				return time.Now().Add(jump)
			}, func() { fired++ })

			assert.Equal(t, 12, fired, jump)
		})
	}
}
