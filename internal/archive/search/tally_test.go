package search

import (
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

func counted(t *testing.T, output Output, names string, records ...string) string {
	columns, err := ParseColumns(strings.Split(names, ","))
	require.NoError(t, err)
	counts := tally{columns: columns}
	for _, record := range records {
		counts.add(appendKey(nil, columns, candidateOf(record)))
	}
	var out strings.Builder
	require.NoError(t, counts.print(output, &out))
	return out.String()
}

func TestCountsComeLargestFirstAndStayText(t *testing.T) {
	records := []string{`{}`, `{"comment":"=1\u009b<"}`, `{"comment":"é"}`, `{"comment":"e\u0301"}`, `{"comment":"=1"}`}
	assert.Equal(t, "COUNT  COMMENT    DAY\n2      é          2026-03-01\n1      =1         2026-03-01\n1      =1\\u009b<  2026-03-01\n1      -          2026-03-01\n",
		counted(t, Table, "Comment, DAY", records...))
	assert.Equal(t, "\"comment\",count\n\"é\",2\n\"'=1\",1\n\"'=1\\u009b<\",1\n,1\n", counted(t, CSV, "comment", records...))
	assert.Equal(t, `{"comment":"é","count":2}
{"comment":"=1","count":1}
{"comment":"=1\u009b<","count":1}
{"comment":null,"count":1}
`, counted(t, JSONL, "comment", records...))
}

func TestCountingByAddressIgnoresPortsAndSpelling(t *testing.T) {
	assert.JSONEq(t, `{"address":"10.0.0.1","tenant":"contoso","hour":"2026-03-01T08:00:00Z","count":2}`,
		counted(t, JSONL, "address,tenant,hour", `{"clientIP":"10.0.0.1:80"}`, `{"clientIP":"::ffff:10.0.0.1, 10.0.0.2"}`))
}

func TestWrongColumns(t *testing.T) {
	for _, names := range [][]string{{"day", ""}, {"count"}, {"status", "Status"}} {
		_, err := ParseColumns(names)
		assert.Error(t, err, names)
	}
}
