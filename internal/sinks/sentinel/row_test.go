package sentinel

import (
	"fmt"
	"maps"
	"os"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"auditshipper/internal/audit"
	azure "auditshipper/internal/sinks/sentinel/sentineltest"
)

// filled has the same JSON value in every member, and in an unknown one.
func filled(value string) audit.Event {
	var members strings.Builder
	for m := range audit.MemberCount {
		fmt.Fprintf(&members, "%q:%s,", m, value)
	}
	return event(`{%s"new":%s}`, members.String(), value)
}

func TestARowHoldsTheEvent(t *testing.T) {
	r := newRig(t)
	sent := event("%s", `{"actionTime":"2024-10-14T09:41:50.123456789+02:00","actionUser":"Zo\u00eb \"Z\"","clientIP":"[2001:db8::1]:443",`+
		`"status":"Failed","objectName":7,"comment":null,"additionalDetails":{"a":[1]},"id":"x`+"\xff"+`"}`)
	require.NoError(t, r.write(sent))
	row := r.Rows()[0]
	assert.Regexp(t, `:\d\d\.\d{6}Z$`, row["TimeGenerated"])
	delete(row, "TimeGenerated")
	assert.Equal(t, azure.Row{
		"EventId": sent.ID.String(), "TenantName": "contoso", "EventTime": "2024-10-14T07:41:50.1234567Z",
		"Outcome": "failure", "SourceIP": "2001:db8::1",
		"ActionTime": "2024-10-14T09:41:50.123456789+02:00", "ActionUser": `Zoë "Z"`, "ClientIP": "[2001:db8::1]:443",
		"Status": "Failed", "ObjectName": "7", "AdditionalDetails": `{"a":[1]}`, "OtherMembers": "{\"id\":\"x\ufffd\"}",
		"Record":      strings.ToValidUTF8(string(sent.Record), "\ufffd"),
		"RecordBytes": strconv.Itoa(len(sent.Record)), "Shortened": "false",
	}, row)
	assert.Zero(t, r.sink.shortened.Load())
}

func TestALongValueIsCutBetweenCharactersAndMarked(t *testing.T) {
	for _, c := range []struct{ value, kept, columns string }{
		{strings.Repeat("x", 63_986), strings.Repeat("x", 63_986), ""}, // The record has exactly 64,000 bytes.
		{strings.Repeat("x", 64_000), strings.Repeat("x", 64_000), "Record"},
		{strings.Repeat("x", 64_001), strings.Repeat("x", 64_000), "Comment,Record"},
		{"x" + strings.Repeat("😀", 16_000), "x" + strings.Repeat("😀", 15_999), "Comment,Record"},
		{strings.Repeat("\xff", 30_000), strings.Repeat("\ufffd", 21_333), "Comment,Record"},
	} {
		r := newRig(t)
		require.NoError(t, r.write(event(`{"comment":"%s"}`, c.value)))
		row := r.Rows()[0]
		assert.True(t, c.kept == row["Comment"], "kept %d bytes, not %d", len(row["Comment"]), len(c.kept))
		assert.Equal(t, c.columns, row["ShortenedColumns"])
		assert.Equal(t, strconv.FormatBool(c.columns != ""), row["Shortened"])
		assert.Equal(t, c.columns != "", r.sink.shortened.Load() == 1)
	}
}

func TestTheLargestRowFitsACall(t *testing.T) {
	for _, character := range []string{"x", `\"`, `\u0001`} {
		r := newRig(t)
		require.NoError(t, r.write(event(`{"comment":"before"}`), filled(`"`+strings.Repeat(character, 60_000)+`"`), event(`{"comment":"after"}`)))
		require.Len(t, r.Rows(), 3)
		row := r.Rows()[1]
		assert.Len(t, strings.Split(row["ShortenedColumns"], ","), int(audit.MemberCount)+2)
		assert.Greater(t, len(row["Comment"]), 5000)
		assert.EqualValues(t, 1, r.sink.shortened.Load())
	}
}

func TestCallsAreFilledByTheirRealSize(t *testing.T) {
	r := newRig(t)
	var events []audit.Event
	for n := range 300 { // Escapes make each row three times its record.
		events = append(events, event(`{"comment":"%d%s"}`, n, strings.Repeat(`\"`, 2000)))
	}
	require.NoError(t, r.write(events...))
	calls, _ := r.Counts()
	assert.Equal(t, 4, calls)
	assert.Len(t, r.Rows(), 300)
}

// The stand-in holds each value to the type that the template's stream declares.
func TestTemplateAndDocsHaveExactlyTheColumnsThatAreSent(t *testing.T) {
	r := newRig(t)
	labelled := filled(`"192.0.2.1"`)
	labelled.Labels = audit.Labels{{Name: "env", Value: "prod"}}
	require.NoError(t, r.write(labelled, event(`{"comment":"%s"}`, strings.Repeat("x", 70_000))))
	sent := r.Rows()[0]
	assert.JSONEq(t, `{"env":"prod"}`, sent["Labels"])
	assert.NotContains(t, r.Rows()[1], "Labels", "a table from before this column must go on working")
	maps.Copy(sent, r.Rows()[1])
	docs, err := os.ReadFile("../../../docs/sinks/sentinel.md")
	require.NoError(t, err)

	table, rule := azure.ReadTemplate(t, templatePath)
	columns := table.Properties.Schema.Columns
	var names []string
	for _, column := range columns {
		names = append(names, column.Name)
		assert.Regexp(t, `^[A-Za-z]\w{1,44}$`, column.Name)
		assert.NotRegexp(t, `^(?i)(id|Type|Title|TenantId|UniqueId)$`, column.Name, "reserved")
		assert.Equal(t, column.Name == "TimeGenerated" || column.Name == "EventTime", column.Type == "datetime", column.Name)
		assert.Regexp(t, "`"+column.Name+"`[^|]*\\| "+column.Type+" \\|", string(docs))
	}
	assert.ElementsMatch(t, slices.Collect(maps.Keys(sent)), names)
	assert.Equal(t, columns, rule.Properties.StreamDeclarations[defaultStream].Columns)
	assert.Equal(t, "Direct", rule.Kind, "no other kind of rule has an endpoint of its own")
	require.Len(t, rule.Properties.DataFlows, 1)
	flow := rule.Properties.DataFlows[0]
	assert.Equal(t, []string{defaultStream}, flow.Streams)
	assert.Equal(t, "source", flow.TransformKQL)
	assert.Equal(t, "Custom-"+table.Properties.Schema.Name, flow.OutputStream)
}
