package otlp_test

import (
	"fmt"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"auditshipper/internal/aos/simulator"
	"auditshipper/internal/audit"
	"auditshipper/internal/sinks"
	"auditshipper/internal/sinks/sinktest"
	"auditshipper/test/harness"
	"auditshipper/test/realserver"
)

func eventWithComment(size int) audit.Event {
	return sinktest.Event(sinktest.Tenant, fmt.Sprintf(`{"comment":%q}`, strings.Repeat("x", size)), 1)
}

func TestContract(t *testing.T) {
	harness.Slow(t)
	withEach(t, func(t *testing.T, start func(*testing.T) receiver) {
		sinktest.Contract(t, func(t *testing.T) sinktest.Subject {
			r := start(t)
			return sinktest.Subject{
				Open: func() sinks.Sink { return r.open("") }, Received: r.ids,
				Break: func() func() {
					r.Stop()
					return func() { require.NoError(t, r.Start()) }
				},
			}
		})
	})
}

func TestTheProgramChecksAndShipsEveryRecord(t *testing.T) {
	harness.Slow(t)
	withEach(t, func(t *testing.T, start func(*testing.T) receiver) {
		r, rig := start(t), harness.New(t, simulator.Behaviour{PageSize: 500})
		records := rig.Populate(1, 3000)
		rig.AddSink("{name: otel, type: otlp, url: %q}", r.URL+"/wrong")
		assert.Contains(t, rig.Run("check").RequireExit(1).Output(), "path")

		rig.RemoveAddedSinks()
		rig.AddSink("{name: otel, type: otlp, url: %q}", r.URL+r.path)
		assert.Contains(t, rig.Run("check").RequireExit(0).Output(), "took a request with no records")
		require.Empty(t, r.bodies())

		rig.Once()
		harness.RequireSame(t, records, harness.ParseEvents(t, []byte(strings.Join(r.bodies(), "\n")+"\n")))
	})
}

func TestHugeAndMisdatedRecordsAreKept(t *testing.T) {
	harness.Slow(t)
	withEach(t, func(t *testing.T, start func(*testing.T) receiver) {
		r, events := start(t), append(sinktest.Events(0, 3), eventWithComment(3<<20), eventWithComment(25<<20))
		events[0].Time, events[1].Time = time.Date(1900, 1, 1, 0, 0, 0, 0, time.UTC), time.Now().AddDate(1, 0, 0)
		require.Empty(t, sinktest.Deliver(t, r.open(""), events))
		assert.ElementsMatch(t, sinktest.IDs(events), r.ids())
	})
}

func TestTheCollectors400ForSizeCostsOnlyAnEventThatIsTooLargeAlone(t *testing.T) {
	r, good := startCollector(t, "-max-request-bytes=5000"), sinktest.Events(0, 100)
	rejected := sinktest.Deliver(t, r.open(""), slices.Insert(slices.Clone(good), 40, eventWithComment(6000)))
	require.Len(t, rejected, 1)
	assert.Equal(t, 40, rejected[0].Index)
	assert.Contains(t, rejected[0].Reason, "400 Bad Request: http: request body too large")
	assert.ElementsMatch(t, sinktest.IDs(good), r.ids())
}

func TestAFailingPipelineHoldsTheSinkWithTheCollectorsReason(t *testing.T) {
	r, batch := startCollector(t), sinktest.Batch(sinktest.Events(0, 5)...)
	sink, output := r.open(""), filepath.Join(r.Dir, realserver.CollectorOutput)
	require.NoError(t, os.Mkdir(output, 0o700))
	require.EqualError(t, sink.Write(t.Context(), batch), "the server answered 503 Service Unavailable: open requests.jsonl: is a directory")

	require.NoError(t, os.Remove(output))
	require.NoError(t, sink.Write(t.Context(), batch))
	assert.Equal(t, sinktest.IDs(batch.Events), r.ids())
}

func TestVictoriaLogsKeepsAnOldRecordOnlyWithTheTimeOfSending(t *testing.T) {
	r, events := startVictoriaLogs(t), sinktest.Events(0, 1)
	events[0].Time = time.Now().AddDate(0, 0, -30)
	require.NoError(t, r.open("").Write(t.Context(), sinktest.Batch(events...)))
	require.Empty(t, r.ids(), "the manual says that it answers 200 and drops the record")

	require.NoError(t, r.open("record_time: sent").Write(t.Context(), sinktest.Batch(events...)))
	assert.Equal(t, sinktest.IDs(events), r.ids())
}

func TestTheManualsQueryFindsTheDocumentedFields(t *testing.T) {
	page, err := os.ReadFile("../../docs/sinks/otlp.md")
	require.NoError(t, err)
	query := regexp.MustCompile(`'query=(.*)'`).FindSubmatch(page)
	require.NotNil(t, query)

	r := startVictoriaLogs(t, "-retentionPeriod=50y")
	event := sinktest.Event("contoso", `{"actionUser":"ann@contoso.com","actionName":"Sign In","clientIP":"[198.51.100.7]:12345"}`, 1)
	event.Labels = audit.Labels{{Name: "customer", Value: "1042"}}
	require.NoError(t, r.open("").Write(t.Context(), sinktest.Batch(event)))
	require.NoError(t, r.open("").Write(t.Context(), sinktest.Batch(sinktest.Events(0, 3)...)))

	rows := r.query(string(query[1]))
	require.Len(t, rows, 1)
	assert.Subset(t, rows[0], map[string]string{
		"_time": "2024-10-14T07:41:50Z", "service.name": "auditshipper", "labels.customer": "1042", "log.record.uid": event.ID.String(),
		"avepoint.action": "Sign In", "client.address": "198.51.100.7", "client.port": "12345",
	})
}
