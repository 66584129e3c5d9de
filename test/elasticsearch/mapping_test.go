package elasticsearch_test

import (
	"fmt"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"auditshipper/internal/audit"
	"auditshipper/internal/sinks/sinktest"
)

func TestNoRecordChangesOrBreaksTheMapping(t *testing.T) {
	keys := make([]string, 5000)
	for i := range keys {
		keys[i] = fmt.Sprintf(`"key%d":%[1]d`, i)
	}
	many, long := strings.Join(keys, ","), strings.Repeat("😀", 9000)
	events := append(sinktest.OddEvents(),
		record(`{%s}`, many), record(`{"additionalDetails":{%s}}`, many),
		record(`{"additionalDetails":{"%s":"%[1]s"}}`, long),
		record(`{"additionalDetails":%s1%s}`, strings.Repeat(`{"a":`, 500), strings.Repeat("}", 500)),
		record(`{"actionTime":"0001-01-02T00:00:00Z"}`), record(`{"actionTime":"9999-12-31T23:59:59.9999999Z"}`))
	for _, value := range []string{`{"a":1}`, `{"a":"x"}`, `{"a":{"b":[]}}`, `{"a.b":1}`, `[1,2]`, `"text"`, `7`, `true`} {
		events = append(events, record(`{"additionalDetails":%s,"status":%[1]s,"clientIP":%[1]s}`, value))
	}
	for _, address := range []string{"", "192.0.2.1, 198.51.100.2", "192.0.2.1:443", "fe80::1%eth0", "::ffff:192.0.2.1", "unknown"} {
		events = append(events, record(`{"clientIP":%q}`, address))
	}
	for _, member := range strings.Fields(`actionTime actionUser clientIP actionName action actionParameters operationType status comment
		objectType objectName previousValue currentValue product module functionality controllerName geoLocation partnerTenantOwner`) {
		events = append(events, record(`{%q:"%s"}`, member, long), record(`{%q:"a@%s"}`, member, strings.Repeat("x", 33_000)))
	}
	onEach(t, func(t *testing.T, c cluster) {
		sink, first := c.shipper(), sinktest.Events(0, 1)
		require.NoError(t, sink.write(first...))
		before := c.do("GET", "/"+pastIndex+"/_mapping", "")
		for _, event := range events {
			require.NoError(t, sink.write(event), "%.100s", event.Record)
		}
		c.requireHolds(append(first, events...)...)
		assert.JSONEq(t, string(before), string(c.do("GET", "/"+pastIndex+"/_mapping", "")))
	})
}

func TestSearchesFindTheRightEvents(t *testing.T) {
	events := []audit.Event{
		record(`{"actionTime":"2024-09-30T23:59:59Z","actionUser":"ann@example.com","clientIP":"192.0.2.7:443","actionName":"Sign In","status":"Failed"}`),
		record(`{"actionTime":"2024-10-01T00:00:00Z","actionUser":"joann@example.com","clientIP":"192.0.2.200","additionalDetails":{"file":{"name":"secret budget"}}}`),
		record(`{"actionTime":"2024-10-01T02:30:00+02:00","actionUser":"ann@example.com","clientIP":"2001:db8::1","novel":["quarterly plan"]}`),
		record(`{"actionTime":"2024-10-01T01:00:00Z","clientIP":"198.51.100.1, 192.0.2.9","comment":"Quota was exceeded","product":"Confide"}`),
	}
	onEach(t, func(t *testing.T, c cluster) {
		require.NoError(t, c.shipper().write(events...))
		for query, positions := range map[string][]int{
			`user.name:"ann@example.com"`:                                   {0, 2},
			`related.user:"joann@example.com"`:                              {1},
			`source.ip:"192.0.2.0/25"`:                                      {0},
			`source.ip:"2001:db8::/32"`:                                     {2},
			`related.ip:"192.0.2.0/24"`:                                     {0, 1, 3},
			`source.port:443`:                                               {0},
			`@timestamp:["2024-10-01T00:00:00Z" TO "2024-10-01T01:00:00Z"}`: {1, 2},
			`event.category:authentication AND event.outcome:failure`:       {0},
			`avepoint.audit.additionalDetails:budget`:                       {1},
			`avepoint.audit.other:quarterly`:                                {2},
			`avepoint.audit.comment.text:quota`:                             {3},
			`avepoint.audit.product:Confide AND avepoint.tenant:contoso`:    {3},
			`_index:"avepoint-audit-2024.09"`:                               {0},
		} {
			var want []string
			for _, position := range positions {
				want = append(want, events[position].ID.String())
			}
			assert.ElementsMatch(t, want, c.ids(query), query)
		}
	})
}

func TestADataStreamIsUniqueOnlyUntilItRollsOver(t *testing.T) {
	const stream = "logs-avepoint.audit-default"
	onEach(t, func(t *testing.T, c cluster) {
		sink, events := c.shipper("data_stream: "+stream), sinktest.Events(0, 3)
		_, err := sink.check()
		require.NoError(t, err)
		require.NoError(t, sink.write(events...))
		require.NoError(t, sink.write(events...))
		hits := c.search(stream, "avepoint.tenant:contoso")
		require.Len(t, hits, 3)
		assert.Contains(t, hits[0].Index, ".ds-"+stream)

		c.do("POST", "/"+stream+"/_rollover", "")
		require.NoError(t, sink.write(events[0]))
		assert.Len(t, c.search(stream, "event.id:"+events[0].ID.String()), 2)
	})
}

func TestTemplatesLeaveOtherIndicesAndEachOtherAlone(t *testing.T) {
	onEach(t, func(t *testing.T, c cluster) {
		for _, index := range []string{"avepoint-audit-%Y.%m", "avepoint-audit-%Y", "avepoint-audit-2x-%Y", "avepoint-audit-1"} {
			require.NoError(t, c.shipper("index: "+index).write(record(`{"clientIP":"192.0.2.1"}`)), index)
		}
		assert.Len(t, c.ids(`source.ip:"192.0.2.0/24"`), 4)
		c.do("PUT", "/avepoint-audit-notes", "")
		assert.NotContains(t, string(c.do("GET", "/avepoint-audit-notes/_mapping", "")), "properties")
	})
}
