package archive_test

import (
	"context"
	"os"
	"sync/atomic"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"auditshipper/internal/archive/scan"
	"auditshipper/internal/sinks/sinktest"
	"auditshipper/test/harness"
)

// interrupting runs an action when it is asked for the nth time whether it has ended.
// A verification asks that between its steps, and after the last.
type interrupting struct {
	context.Context
	nth    int64
	action func()
	asked  atomic.Int64
}

func (c *interrupting) Err() error {
	if c.asked.Add(1) == c.nth {
		c.action()
	}
	return c.Context.Err()
}

func TestVerificationDoesNotOverwriteTheResultOfALaterRepair(t *testing.T) {
	for step := int64(1); ; step++ {
		r := newRig(t)
		m := r.manager("")
		require.NoError(t, r.write(m, sinktest.Events(0, 2)...))
		file := harness.ArchiveFiles(t, r.dir)[0]
		require.NoError(t, os.Rename(file, r.dir+".aside"))
		ctx := &interrupting{Context: t.Context(), nth: step, action: func() {
			assert.NoError(t, os.Rename(r.dir+".aside", file))
			done, err := m.Repair(t.Context(), 0, scan.Trust{}, nil)
			assert.NoError(t, err)
			assert.Empty(t, done.Faults)
		}}

		require.NoError(t, m.Verify(ctx))

		status, problem := r.status(m)
		if ctx.asked.Load() < step {
			assert.Greater(t, step, int64(1), "no repair ever came in between")
			assert.Equal(t, 1, status.Faults, "with no repair, the fault is kept")
			return
		}
		assert.Empty(t, problem, "with a repair at step %d", step)
	}
}
