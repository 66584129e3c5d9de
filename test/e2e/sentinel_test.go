package e2e_test

import (
	"net/http"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"auditshipper/internal/aos/simulator"
	azure "auditshipper/internal/sinks/sentinel/sentineltest"
	"auditshipper/test/harness"
)

func TestSentinelSurvivesEveryDocumentedFailure(t *testing.T) {
	t.Parallel()
	server := azure.Start(t, "../../deploy/sentinel/template.json")
	rig := harness.New(t, simulator.Behaviour{})
	rig.AddSink("{name: azure, type: sentinel, %s}", server.Keys())
	run := func(code int, args ...string) harness.Result {
		t.Helper()
		result := rig.Run(args...).RequireExit(code)
		assert.NotRegexp(t, "hush|"+azure.TokenPrefix, result.Output())
		return result
	}
	rig.Populate(1, 1500)
	rig.API.Add(recordAt(rig.Now, "long").With("comment", `"`+strings.Repeat("é", 40_000)+`"`))

	assert.Regexp(t, `ok +sink azure.*no rows`, run(0, "check").Stdout)
	assert.Empty(t, server.Rows())

	// A missing role holds everything, across a restart.
	forbidden := azure.Refuse(403, "OperationFailed")
	server.FailCalls(forbidden, forbidden, forbidden, forbidden, forbidden, forbidden, forbidden, forbidden, forbidden)
	assert.Contains(t, run(1, "once", "--retry-for", "0s").Output(), "Monitoring Metrics Publisher")
	assert.Empty(t, server.Rows())

	// Each 413 halves the calls, so that many succeed and keep the pauses short.
	tooLarge, unauthorized := azure.Refuse(413, "ContentLengthLimitExceeded"), azure.Refuse(401, "InvalidToken")
	var throttledAt, paused atomic.Int64
	var faults []http.HandlerFunc
	for _, group := range [][]http.HandlerFunc{
		{unauthorized, unauthorized}, {forbidden}, {azure.Refuse(404, "NotFound")}, {azure.Refuse(400, "InvalidStream")},
		{azure.Refuse(400, "RecordsTimeRangeIsMoreThan30Minutes")}, {azure.Refuse(500, "InternalServerError")},
		{azure.Refuse(503, "ServiceUnavailable")}, {azure.HangUp}, {azure.Portal},
		{
			func(w http.ResponseWriter, r *http.Request) {
				throttledAt.Store(time.Now().UnixNano())
				azure.After("1", azure.Refuse(429, "Throttled"))(w, r)
			},
			func(w http.ResponseWriter, r *http.Request) {
				paused.Store(time.Now().UnixNano() - throttledAt.Load())
				unauthorized(w, r)
			},
		},
	} {
		faults = append(append(append(faults, tooLarge), group...), nil)
	}
	server.FailCalls(faults...)
	server.FailTokens(azure.RefuseToken(401, "invalid_client"), azure.RefuseToken(503, "temporarily_unavailable"))
	run(0, "once")

	assert.Zero(t, server.FaultsLeft())
	assert.GreaterOrEqual(t, time.Duration(paused.Load()), time.Second)
	rig.RequireAllShipped()
	rows := map[string]azure.Row{}
	for _, row := range server.Rows() {
		rows[row["EventId"]] = row
	}
	events, shortened := rig.Events(), 0
	require.Len(t, server.Rows(), len(events))
	for _, event := range events {
		row := rows[event.ID]
		require.Equal(t, event.Time, row["EventTime"])
		if row["Shortened"] == "true" {
			shortened++
		} else {
			require.Equal(t, string(event.Record), row["Record"])
		}
	}
	assert.Equal(t, 1, shortened)
}
