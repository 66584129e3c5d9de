package elasticsearch_test

import (
	"fmt"
	"slices"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"auditshipper/internal/aos/simulator"
	"auditshipper/internal/audit"
	"auditshipper/internal/format"
	"auditshipper/internal/sinks/sinktest"
	"auditshipper/test/realserver"
)

// BenchmarkBulk compares the sink with posting bodies of about the same size
// that are ready beforehand. They take turns, so that both meet the same server.
func BenchmarkBulk(b *testing.B) {
	const batch, perBody, warmUps = 10_000, 2500, 3
	requireServers(b)
	server, err := realserver.StartSearch(realserver.Elasticsearch, realserver.SearchOptions{Users: roles, FullSpeed: true})
	require.NoError(b, err)
	defer server.Close()
	c := cluster{b, server}
	sink := c.shipper()

	var seed uint64
	fresh := func() (events []audit.Event) {
		seed++
		for _, made := range simulator.Generate(seed, batch, sinktest.Start, sinktest.Start.AddDate(0, 0, 7)) {
			events = append(events, sinktest.Event(sinktest.Tenant, string(made.JSON), uint64(len(events)+1)))
		}
		return events
	}
	var bySink, readyMade time.Duration
	round := func() {
		events, start := fresh(), time.Now()
		require.NoError(b, sink.write(events...))
		bySink += time.Since(start)
		for events := range slices.Chunk(fresh(), perBody) {
			var body []byte
			for _, event := range events {
				body = fmt.Appendf(body, `{"create":{"_index":%q,"_id":"%s"}}`+"\n", pastIndex, event.ID)
				body = append(format.ECS(body, event), '\n')
			}
			start := time.Now()
			reply, err := c.Do("POST", "/_bulk?filter_path=errors", body)
			readyMade += time.Since(start)
			require.NoError(b, err)
			require.JSONEq(b, `{"errors":false}`, string(reply))
		}
	}
	for range warmUps {
		round()
	}
	bySink, readyMade = 0, 0
	for b.Loop() {
		round()
	}
	b.ReportMetric(float64(b.N*batch)/bySink.Seconds(), "events/s")
	b.ReportMetric(readyMade.Seconds()/bySink.Seconds(), "of-ready-made")
}
