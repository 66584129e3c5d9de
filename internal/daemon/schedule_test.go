package daemon

import (
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"auditshipper/internal/timespec"
)

func TestPollsAreSpreadOverTheInterval(t *testing.T) {
	schedule, err := timespec.ParseSchedule("*/5 * * * *")
	require.NoError(t, err)

	assert.Equal(t, 300*time.Millisecond, spreadGap(schedule, 1000))
	assert.Equal(t, time.Second, spreadGap(schedule, 3))
}
