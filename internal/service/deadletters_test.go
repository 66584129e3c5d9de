package service

import (
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"auditshipper/test/harness"
)

// newRigWithDeadLetter has delivered all records but one, which the webhook rejects.
func newRigWithDeadLetter(t *testing.T) (*rig, *receiver) {
	hook := newReceiver(t, "unwelcome")
	r := newRig(t, hook.entry)
	r.api.Add(harness.RecordAt(time.Now().Add(-harness.Day), "unwelcome"))
	summary, err := r.service.Once(t.Context(), false, harness.MaxWait, nil)
	require.NoError(t, err)
	require.Equal(t, []SinkSummary{{Name: "hook", Delivered: rigRecords, DeadLetters: 1}}, summary.Sinks)
	require.False(t, summary.Done())
	return r, hook
}

func (r *rig) deadLetters() (letters []DeadLetter) {
	require.NoError(r, r.service.DeadLetters(r.Context(), nil, func(letter DeadLetter) { letters = append(letters, letter) }))
	return letters
}

func TestDeadLetterIsKeptUntilARetrySucceeds(t *testing.T) {
	r, hook := newRigWithDeadLetter(t)
	retry := func() bool {
		summary, err := r.service.RetryDeadLetters(t.Context(), RetryRequest{RetryFor: harness.MaxWait})
		require.NoError(t, err)
		return summary.Done()
	}

	assert.False(t, retry())
	letters := r.deadLetters()
	require.Len(t, letters, 1)
	assert.Contains(t, string(letters[0].Record), "unwelcome")
	assert.Contains(t, letters[0].Reason, "422")

	hook.takeEverything()
	assert.True(t, retry())
	assert.Empty(t, r.deadLetters())
	harness.RequireSame(t, r.api.Records(), hook.events(t))
}

func TestDeadLettersAreDroppedOnlyForANamedSink(t *testing.T) {
	r, _ := newRigWithDeadLetter(t)
	r.restartWith(contosoEntry, fileEntry) // They outlive their sink.

	_, err := r.service.DropDeadLetters(t.Context(), nil)
	require.ErrorIs(t, err, ErrUsage)
	require.Len(t, r.deadLetters(), 1)

	dropped, err := r.service.DropDeadLetters(t.Context(), []string{"hook"})
	require.NoError(t, err)
	assert.Equal(t, []Dropped{{Sink: "hook", DeadLetters: 1}}, dropped)
	assert.Empty(t, r.deadLetters())
}
