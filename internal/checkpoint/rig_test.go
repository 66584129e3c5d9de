package checkpoint

import (
	"crypto/sha256"
	"fmt"
	"math"
	"path/filepath"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
	"go.uber.org/zap"

	"auditshipper/internal/audit"
)

var epoch = time.Date(2024, time.October, 14, 0, 0, 0, 0, time.UTC)

// rig is a store that a test can close and open again.
type rig struct {
	*Store
	t   *testing.T
	dir string
}

func newRig(t *testing.T) *rig {
	r := &rig{t: t, dir: t.TempDir()}
	r.reopen()
	t.Cleanup(r.shut)
	return r
}

func (r *rig) file() string { return filepath.Join(r.dir, FileName) }

func (r *rig) shut() {
	if r.Store != nil {
		require.NoError(r.t, r.Close())
		r.Store = nil
	}
}

func (r *rig) reopen() {
	r.shut()
	var err error
	r.Store, err = Open(r.dir, zap.NewNop())
	require.NoError(r.t, err)
}

// record returns the nth of a series with three records a second.
func record(n int) audit.Record {
	fingerprint := sha256.Sum256(fmt.Append(nil, n))
	return audit.Record{
		JSON:        fmt.Appendf(nil, `{"n":%d,"hash":"%x"}`, n, fingerprint),
		Fingerprint: fingerprint,
		Time:        epoch.Add(time.Duration(n) * time.Second / 3),
	}
}

func records(first, count int) []audit.Record {
	series := make([]audit.Record, count)
	for i := range series {
		series[i] = record(first + i)
	}
	return series
}

// events returns the first occurrences of records.
func events(first, count int) []audit.Event {
	var series []audit.Event
	for _, r := range records(first, count) {
		series = append(series, audit.Event{ID: r.Fingerprint.ID(1), Tenant: "contoso", Time: r.Time, Record: r.JSON})
	}
	return series
}

func to(sinks ...string) Intake { return Intake{TenantID: "id", TenantName: "contoso", Sinks: sinks} }

func (r *rig) add(intake Intake, records []audit.Record) *Added {
	r.t.Helper()
	added := r.Add(intake, records)
	require.NoError(r.t, added.Wait())
	return added
}

func (r *rig) read(sink string, maxEvents int) *Batch {
	r.t.Helper()
	var batch Batch
	require.NoError(r.t, r.Read(sink, maxEvents, math.MaxInt, &batch))
	return &batch
}

// drain acknowledges and returns all that waits for the sink.
func (r *rig) drain(sink string) []audit.Event {
	r.t.Helper()
	batch := r.read(sink, math.MaxInt)
	require.NoError(r.t, r.Acknowledge(batch, nil))
	return batch.Events
}

func (r *rig) cursorOf(sink string) Cursor {
	r.t.Helper()
	cursors, err := r.Cursors()
	require.NoError(r.t, err)
	return cursors.Of(sink)
}
