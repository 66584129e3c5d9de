package otlp

import (
	"encoding/json"
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"auditshipper/internal/audit"
	"auditshipper/internal/audit/format"
	"auditshipper/internal/sinks/sinktest"
)

func TestARecordsAttributes(t *testing.T) {
	for record, want := range map[string][]string{
		`{"actionUser":"a@example.test","actionName":"Sign In","product":"AOS","clientIP":"[198.51.100.7]:12345","status":"Failed"}`: {
			`avepoint.action="Sign In"`, `avepoint.product="AOS"`, `user.name="a@example.test"`,
			`client.address="198.51.100.7"`, `client.port=12345`, `error.type="Failed"`,
		},
		`{"clientIP":"2001:db8::1, 192.0.2.1","status":"Success"}`:  {`client.address="2001:db8::1"`},
		`{"clientIP":"a-pseudonym"}`:                                {`client.address="a-pseudonym"`},
		"{\"actionUser\":\"a\xff\\ud800\"}":                         {"user.name=\"a\ufffd\ufffd\""},
		fmt.Sprintf(`{"actionUser":%q}`, strings.Repeat("x", 1025)): {},
		`[1]`: {},
	} {
		event := sinktest.Event(sinktest.Tenant, record, 1)
		assert.Equal(t, append([]string{fmt.Sprintf("log.record.uid=%q", event.ID)}, want...), listed(attributesOf(event)))
	}
}

func TestEachTenantIsAResourceWithItsLabels(t *testing.T) {
	receiver, events := startStandIn(t), sinktest.Events(0, 3)
	events[1].Tenant, events[1].Labels = "fabrikam", audit.Labels{{Name: "cost_center", Value: "7"}}
	require.NoError(t, write(t, receiver.open(""), events...))

	groups := receiver.decoded()[0].GetResourceLogs()
	require.Len(t, groups, 2)
	assert.Equal(t, []string{`service.name="auditshipper"`, `avepoint.tenant="contoso"`}, listed(groups[0].GetResource().GetAttributes()))
	assert.Equal(t, []string{`service.name="auditshipper"`, `avepoint.tenant="fabrikam"`, `labels.cost_center="7"`}, listed(groups[1].GetResource().GetAttributes()))
	records := groups[1].GetScopeLogs()[0].GetLogRecords()
	require.Len(t, records, 1)
	assert.Equal(t, string(format.JSON(nil, events[1])), records[0].GetBody().GetStringValue())
	assert.Equal(t, "avepoint.audit", records[0].GetEventName())
	assert.EqualValues(t, 9, records[0].GetSeverityNumber())
}

func TestARecordsTime(t *testing.T) {
	now := time.Date(2026, time.December, 1, 0, 0, 0, 0, time.UTC)
	past := now.AddDate(-3, 0, 0).Add(123)
	for _, c := range []struct {
		keys        string
		event, want time.Time
	}{
		{"", past, past},
		{"record_time: sent", past, now},
		{"", time.Date(1900, 1, 1, 0, 0, 0, 0, time.UTC), now},
		{"", time.Unix(0, 0), now},
		{"", now.AddDate(0, 0, 3), now},
		{"", time.Date(9999, 1, 1, 0, 0, 0, 0, time.UTC), now},
	} {
		events := sinktest.Events(0, 2)
		events[0].Time = c.event
		records := pack(events, startStandIn(t).open(c.keys).recordTime, now).logs.GetResourceLogs()[0].GetScopeLogs()[0].GetLogRecords()
		assert.EqualValues(t, c.want.UnixNano(), records[0].GetTimeUnixNano(), "%s %s", c.keys, c.event)
		assert.EqualValues(t, now.UnixNano(), records[0].GetObservedTimeUnixNano())
		assert.EqualValues(t, now.UnixNano()+1, records[1].GetObservedTimeUnixNano())
	}
}

func TestAHugeRecordIsShortenedAndCountedOnceDelivered(t *testing.T) {
	// Each broken byte grows to three.
	for _, comment := range []string{strings.Repeat("x", 3<<20), strings.Repeat("\xff", 500_000)} {
		receiver := startStandIn(t)
		s, event := receiver.open(""), sinktest.Event(sinktest.Tenant, `{"actionUser":"ann","comment":"`+comment+`"}`, 1)
		restore := receiver.Fail(refusal(503, "busy"))
		require.Error(t, write(t, s, event))
		restore()
		require.NoError(t, write(t, s, event))

		assert.EqualValues(t, 1, s.env.Shortened.Load())
		assert.Less(t, len(receiver.Requests()[1].Content), 1_000_000)
		var body struct {
			Record struct {
				ActionUser            string
				AuditshipperShortened int
			}
		}
		require.NoError(t, json.Unmarshal(receiver.Kept()[0], &body))
		assert.Equal(t, "ann", body.Record.ActionUser)
		assert.Equal(t, len(event.Record), body.Record.AuditshipperShortened)
	}
}

func TestTheTargetsFormatIsTheBodyThatIsSent(t *testing.T) {
	target, err := sinktest.Configure(t, Configure, `{url: "http://localhost"}`)
	require.NoError(t, err)
	receiver := startStandIn(t)
	events := append(sinktest.OddEvents(), sinktest.Event(sinktest.Tenant, fmt.Sprintf(`{"comment":%q}`, strings.Repeat("x", 1<<20)), 1))
	require.Empty(t, sinktest.Deliver(t, receiver.open(""), events))
	require.Len(t, receiver.Kept(), len(events))
	for i, body := range receiver.Kept() {
		assert.Equal(t, "before"+string(body), string(target.Format([]byte("before"), events[i])))
	}
}
