package checkpoint

import (
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"auditshipper/internal/audit"
	"auditshipper/internal/coverage"
)

func TestHistoryCountsARecordWithNoTime(t *testing.T) {
	r, timeless := newRig(t), record(0)
	timeless.Time = time.Time{}
	r.add(to("a"), []audit.Record{timeless})

	history, err := r.History("id", coverage.DayOf(time.Time{}))

	require.NoError(t, err)
	assert.Equal(t, 1, history.Collected)
}
