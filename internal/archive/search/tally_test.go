package search

import (
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

func counted(t *testing.T, output Output, names string, records ...string) string {
	columns, err := ParseColumns(strings.Split(names, ","))
	require.NoError(t, err)
	counts := tally{columns: columns}
	for i, record := range records {
		c := candidateOf(record)
		counts.add(appendKey(nil, columns, c), c.Time.Add(-time.Duration(i)*time.Second))
	}
	var out strings.Builder
	require.NoError(t, counts.print(output, &out, nil))
	return out.String()
}

func TestCountsComeLargestFirstAndStayText(t *testing.T) {
	records := []string{`{}`, `{"comment":"=1\u009b<"}`, `{"comment":"é"}`, `{"comment":"e\u0301"}`, `{"comment":"=1"}`}
	assert.Equal(t, `COUNT  COMMENT    DAY         FIRST                 LAST
2      é          2026-03-01  2026-03-01T07:59:57Z  2026-03-01T07:59:58Z
1      =1         2026-03-01  2026-03-01T07:59:56Z  2026-03-01T07:59:56Z
1      =1\u009b<  2026-03-01  2026-03-01T07:59:59Z  2026-03-01T07:59:59Z
1      -          2026-03-01  2026-03-01T08:00:00Z  2026-03-01T08:00:00Z
`, counted(t, Table, "Comment, DAY", records...))
	assert.Equal(t, `"comment",count,first,last
"'=1\u009b<",1,2026-03-01T07:59:59Z,2026-03-01T07:59:59Z
,1,2026-03-01T08:00:00Z,2026-03-01T08:00:00Z
`, counted(t, CSV, "comment", records[:2]...))
	assert.Equal(t, `{"comment":"=1\u009b<","count":1,"first":"2026-03-01T07:59:59Z","last":"2026-03-01T07:59:59Z"}
{"comment":null,"count":1,"first":"2026-03-01T08:00:00Z","last":"2026-03-01T08:00:00Z"}
`, counted(t, JSONL, "comment", records[:2]...))
}

func TestCountingByAddressIgnoresPortsAndSpelling(t *testing.T) {
	assert.JSONEq(t, `{"address":"10.0.0.1","tenant":"contoso","hour":"2026-03-01T08:00:00Z","count":2,"first":"2026-03-01T07:59:59Z","last":"2026-03-01T08:00:00Z"}`,
		counted(t, JSONL, "address,tenant,hour", `{"clientIP":"10.0.0.1:80"}`, `{"clientIP":"::ffff:10.0.0.1, 10.0.0.2"}`))
}

func TestWrongColumns(t *testing.T) {
	for _, names := range [][]string{{"day", ""}, {"count"}, {"Last"}, {"status", "Status"}} {
		_, err := ParseColumns(names)
		assert.Error(t, err, names)
	}
}
