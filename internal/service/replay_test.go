package service

import (
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"auditshipper/internal/aos/simulator"
	"auditshipper/internal/archive"
	"auditshipper/internal/archive/reader"
	"auditshipper/internal/audit"
	"auditshipper/internal/poller"
	"auditshipper/test/harness"
)

// newReplayRig has every record in its archive, and a new file sink that has none.
func newReplayRig(t *testing.T) *rig {
	r := newRig(t, archiveEntry)
	r.once()
	r.restartWith(contosoEntry, archiveEntry, fileEntry)
	return r
}

func (r *rig) replay(request ReplayRequest) (ReplaySummary, error) {
	request.Dir, request.Sink, request.RetryFor = r.path("vault"), "out", harness.MaxWait
	return r.service.Replay(r.Context(), request, nil)
}

// damageOldestDay returns the records that are still sound.
func (r *rig) damageOldestDay() []simulator.Record {
	path := harness.ArchiveFiles(r.T, r.path("vault"))[0]
	require.NoError(r, os.WriteFile(path, []byte("damaged"), 0o600))
	return slices.DeleteFunc(r.api.Records(), func(record simulator.Record) bool {
		return strings.Contains(filepath.Base(path), record.At.UTC().Format(time.DateOnly))
	})
}

func TestReplaySendsARangeWithoutTheAPI(t *testing.T) {
	r := newReplayRig(t)
	now := time.Now().Truncate(time.Second)
	within := poller.Range{From: now.Add(-50 * time.Hour), To: now.Add(-20 * time.Hour)}
	want := slices.DeleteFunc(r.api.Records(), func(record simulator.Record) bool {
		return record.At.Before(within.From) || !record.At.Before(within.To)
	})
	requests := r.api.RequestCount(simulator.AuditAPI)

	summary, err := r.replay(ReplayRequest{Selection: Selection{Range: within}})

	require.NoError(t, err)
	require.NotEmpty(t, want)
	assert.Equal(t, ReplaySummary{Read: len(want), Faults: []archive.Fault{}, Sinks: []SinkSummary{{Name: "out", Delivered: len(want)}}}, summary)
	harness.RequireSame(t, want, r.shipped("out.jsonl"))
	assert.Equal(t, requests, r.api.RequestCount(simulator.AuditAPI))
}

func TestReplayOfADamagedArchiveSendsNothingUnlessAsked(t *testing.T) {
	r := newReplayRig(t)
	sound := r.damageOldestDay()

	summary, err := r.replay(ReplayRequest{})
	require.NoError(t, err)
	assert.Len(t, summary.Faults, 1)
	assert.Empty(t, r.shipped("out.jsonl"))

	summary, err = r.replay(ReplayRequest{SkipDamaged: true})
	require.NoError(t, err)
	assert.Len(t, summary.Faults, 1)
	harness.RequireSame(t, sound, r.shipped("out.jsonl"))
}

func TestReplayFailsAtDamageThatComesAfterItsCheck(t *testing.T) {
	r := newReplayRig(t)
	source, err := reader.Open(r.path("vault"))
	require.NoError(t, err)
	passes := &replay{dir: r.path("vault")}
	require.NoError(t, passes.check(t.Context(), source))
	require.Empty(t, passes.faults)

	r.damageOldestDay()
	err = passes.send(t.Context(), func([]audit.Event) error { return nil })

	assert.ErrorContains(t, err, "during the replay")
	assert.ErrorContains(t, err, harness.ArchiveFiles(t, r.path("vault"))[0])
}

func TestReplayFindsEventsUnderATenantsEarlierName(t *testing.T) {
	r := newReplayRig(t)
	r.restartWith("name: emea, id: contoso", archiveEntry, "{name: out, type: file, path: out.jsonl, tenants: [emea]}")

	_, err := r.replay(ReplayRequest{Selection: Selection{Tenants: []string{"fabrikam"}}})
	require.ErrorIs(t, err, ErrUsage)
	_, err = r.replay(ReplayRequest{Selection: Selection{Tenants: []string{"emea"}}})

	require.NoError(t, err)
	harness.RequireSame(t, r.api.Records(), r.shipped("out.jsonl"))
}

func TestReplayKeepsEventsFromASinkThatIsNotMeantForThem(t *testing.T) {
	r := newReplayRig(t)
	r.restartWith("name: fabrikam, id: fabrikam", "{name: out, type: file, path: out.jsonl, tenants: [fabrikam]}")

	_, err := r.replay(ReplayRequest{Selection: Selection{Tenants: []string{"contoso"}}})
	require.ErrorIs(t, err, ErrUsage)
	assert.ErrorContains(t, err, "takes only fabrikam")

	summary, err := r.replay(ReplayRequest{})
	require.NoError(t, err)
	assert.Zero(t, summary.Read)
}
