package service

import (
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"auditshipper/internal/aos/simulator"
	"auditshipper/internal/config/setting"
	"auditshipper/internal/platform/progress"
	"auditshipper/internal/poller"
	"auditshipper/test/harness"
)

func TestOnceDeliversEachRecordToEverySinkOnce(t *testing.T) {
	r := newRig(t, fileEntry, archiveEntry)

	first, second := r.once(), r.once()

	assert.Equal(t, rigRecords, first.Tenants[0].New)
	assert.Equal(t, []SinkSummary{{Name: "out", Delivered: rigRecords}, {Name: "vault", Delivered: rigRecords}}, first.Sinks)
	assert.Equal(t, []SinkSummary{{Name: "out"}, {Name: "vault"}}, second.Sinks)
	harness.RequireSame(t, r.api.Records(), r.shipped("out.jsonl"))
	harness.RequireSame(t, r.api.Records(), harness.ArchivedEvents(t, r.path("vault")))
}

func TestFailingSinkKeepsItsBacklogAndDelaysNoOther(t *testing.T) {
	r := newRig(t, fileEntry, brokenEntry)

	summary := r.onceFailing()

	assert.Equal(t, SinkSummary{Name: "out", Delivered: rigRecords}, summary.Sinks[0])
	assert.Equal(t, rigRecords, summary.Sinks[1].Backlog)
	assert.NotEmpty(t, summary.Sinks[1].Error)

	r.restartWith(contosoEntry, fileEntry, "{name: broken, type: file, path: fixed.jsonl}")
	r.once()
	harness.RequireSame(t, r.api.Records(), r.shipped("fixed.jsonl"))
}

func TestBackfillResendsOnlyToTheNamedSink(t *testing.T) {
	r := newRig(t, fileEntry)
	r.once()
	now := time.Now().Truncate(time.Second)
	r.api.Add(simulator.Generate(2, 10, now.Add(-9*harness.Day), now.Add(-6*harness.Day))...)
	r.restartWith(contosoEntry, fileEntry, archiveEntry)
	request := BackfillRequest{
		Selection: Selection{Range: poller.Range{From: now.Add(-10 * harness.Day), To: now}, RetryFor: harness.MaxWait},
		Resend:    "VAULT",
	}

	summary, err := r.service.Backfill(t.Context(), request, nil)

	require.NoError(t, err)
	assert.Equal(t, []SinkSummary{{Name: "out", Delivered: 10}, {Name: "vault", Delivered: rigRecords + 10}}, summary.Sinks)
	harness.RequireSame(t, r.api.Records(), r.shipped("out.jsonl"))
	harness.RequireSame(t, r.api.Records(), harness.ArchivedEvents(t, r.path("vault")))
}

func TestTenantRenamedWithoutAnIDIsRefused(t *testing.T) {
	r := newRig(t, fileEntry)
	r.once()

	r.restartWith("name: emea", fileEntry)
	_, err := r.service.Once(t.Context(), false, 0, nil)
	require.ErrorAs(t, err, new(*setting.Error))
	assert.ErrorContains(t, err, "add the line `id: contoso`")

	r.restartWith("name: emea, id: contoso", fileEntry)
	assert.Zero(t, r.once().Tenants[0].New)
}

func TestProgressOfTenantsAddsUpAndIsThrottled(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var reported []progress.Update
		meter := &progressMeter{parts: 2, report: func(p progress.Update) { reported = append(reported, p) }}
		first, second := meter.part(), meter.part()

		first.Report(0.5, 10)
		first.Report(1, 30)
		<-time.After(2 * progressInterval)
		second.Report(0.5, 5)

		assert.Equal(t, []progress.Update{{Fraction: 0.25, Records: 10}, {Fraction: 0.75, Records: 35}}, reported)
	})
}
