package service

import (
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"auditshipper/internal/poller"
	"auditshipper/test/harness"
)

func TestReloadRestartsTheRoutineAndTheSinks(t *testing.T) {
	r := newRig(t, archiveEntry)
	runs := r.startDaemon()
	assert.Equal(t, []string{"vault"}, (<-runs).SinkNames())

	r.configure(contosoEntry, archiveEntry, fileEntry)
	require.NoError(t, r.service.Reload())

	assert.Equal(t, []string{"vault", "out"}, (<-runs).SinkNames())
	r.once()
	harness.RequireSame(t, r.api.Records(), r.shipped("out.jsonl"))
}

func TestOldConfigRunsOnAfterARefusedReload(t *testing.T) {
	r := newRig(t, fileEntry, brokenEntry)
	runs := r.startDaemon()
	<-runs
	r.onceFailing()

	r.configure(contosoEntry, fileEntry)
	require.ErrorContains(t, r.service.Reload(), "forget-sink broken")

	assert.True(t, r.service.Counts().ReloadRefused)
	run := <-runs
	assert.Equal(t, []string{"out", "broken"}, run.SinkNames())
	r.api.Add(harness.RecordAt(r.api.Now().Add(-2*time.Second), "after the reload"))
	_, err := run.Poll(t.Context(), 0, poller.Options{})
	require.NoError(t, err)
	harness.Await(t, "the old sink delivers", func() bool { return r.service.Counts().Sinks[0].Delivered == rigRecords+1 })

	forgotten, err := r.service.ForgetSink(t.Context(), "broken")
	require.NoError(t, err)
	assert.Equal(t, Forgotten{Sink: "broken", Backlog: rigRecords + 1}, forgotten)
	assert.Equal(t, []string{"out"}, (<-runs).SinkNames())
}

func TestSinksDoNotChangeDuringAJob(t *testing.T) {
	r := newRig(t, fileEntry)
	r.startDaemon()
	r.configure(contosoEntry, fileEntry, archiveEntry)

	_, end := r.service.beginJob()
	assert.ErrorContains(t, r.service.Reload(), "the sinks cannot change")
	end()

	assert.NoError(t, r.service.Reload())
	assert.False(t, r.service.Counts().ReloadRefused)
}
