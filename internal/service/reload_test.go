package service

import (
	"errors"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"go.uber.org/zap"
	"go.uber.org/zap/zaptest/observer"

	"auditshipper/internal/condition"
	"auditshipper/internal/poller"
	"auditshipper/internal/sinks"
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

func TestRefusedReloadSaysWhetherTheOldSinksRun(t *testing.T) {
	for name, restarts := range map[string]bool{"they start again": true, "they cannot start": false} {
		t.Run(name, func(t *testing.T) {
			r := newRig(t, fileEntry, brokenEntry)
			core, logs := observer.New(zap.ErrorLevel)
			r.service.log.Logger = zap.New(core)
			r.startDaemon()
			r.onceFailing()
			failureOfOut := func() string {
				status, err := r.service.Status(t.Context())
				require.NoError(t, err)
				for _, c := range status.Conditions {
					if c.Code == condition.SinkFailing && c.Sink == "out" {
						return c.Message
					}
				}
				return ""
			}
			if !restarts {
				r.service.current().Sinks[0].Open = func(sinks.Env) (sinks.Sink, error) { return nil, errors.New("too many open files") }
			}

			r.configure(contosoEntry, fileEntry)
			require.ErrorContains(t, r.service.Reload(), "forget-sink broken")

			assert.Equal(t, restarts, logs.FilterMessageSnippet("the old one keeps running").Len() > 0)
			assert.Equal(t, !restarts, logs.FilterMessageSnippet("events wait until a reload works").Len() > 0)
			if restarts {
				assert.Empty(t, failureOfOut())
			} else {
				assert.Regexp(t, "reload again.*too many open files", failureOfOut())
			}

			r.configure(contosoEntry, fileEntry, brokenEntry)
			require.NoError(t, r.service.Reload())
			assert.Empty(t, failureOfOut())
			r.api.Add(harness.RecordAt(r.api.Now().Add(-2*time.Second), "after the reload"))
			r.onceFailing()
			harness.RequireSame(t, r.api.Records(), r.shipped("out.jsonl"))
		})
	}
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
