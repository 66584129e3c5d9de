package search

import (
	"encoding/csv"
	"encoding/json"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"time"
	"unicode/utf8"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"auditshipper/internal/audit"
	"auditshipper/internal/cli/display"
)

func candidateOf(record string) *candidate {
	c := &candidate{line: []byte(record)}
	c.Reset(audit.Event{Tenant: "contoso", Time: time.Date(2026, 3, 1, 8, 0, 0, 0, time.UTC), Record: c.line})
	return c
}

func printed(t *testing.T, output Output, terminal bool, records ...string) string {
	t.Helper()
	var out strings.Builder
	p := Search{Output: output, Terminal: terminal}.newPrinter(&out, new(atomic.Int64))
	for _, record := range records {
		require.NoError(t, p.print(p.render(candidateOf(record))))
	}
	require.NoError(t, p.flush())
	return out.String()
}

func TestNoCSVCellOpensAFormula(t *testing.T) {
	cells := map[string]string{
		`a,"b"=`: `a,"b"=`, `"`: `"`, " ": " ", "\t=1": `\t=1`, "\r=1": `\r=1`, " \n=1": ` \n=1`,
	}
	for _, lead := range []string{"", "  ", "\u00a0", "\u3000", "\ufeff\u200b"} {
		for _, sign := range "=+-@＝＋－＠" {
			cells[lead+string(sign)+"1"] = "'" + lead + string(sign) + "1"
		}
	}
	for text, want := range cells {
		record, err := json.Marshal(map[string]string{"comment": text})
		require.NoError(t, err)
		rows, err := csv.NewReader(strings.NewReader(printed(t, CSV, false, string(record)))).ReadAll()
		require.NoError(t, err)
		assert.Equal(t, want, rows[1][slices.Index(rows[0], "comment")])
	}
}

func TestCSVKeepsUnknownMembers(t *testing.T) {
	rows, err := csv.NewReader(strings.NewReader(printed(t, CSV, false, `{"new":[1,"a"]}`))).ReadAll()
	require.NoError(t, err)
	assert.JSONEq(t, `{"new":[1,"a"]}`, rows[1][slices.Index(rows[0], "other")])
}

func TestNoControlCharacterReachesATerminal(t *testing.T) {
	const value = `"\u001b[2J\n\t` + "\x7f\u009b\u202e\u2028\x9bé\""
	const record = `{"actionUser":` + value + `,"additionalDetails":{"a":` + value + `},` + value + `:1}`
	for output, lines := range map[Output]int{Table: 2, CSV: 2, JSONL: 1} {
		text := printed(t, output, true, record)
		assert.True(t, utf8.ValidString(text), output)
		assert.Equal(t, lines, strings.Count(text, "\n"), output)
		assert.False(t, strings.ContainsFunc(strings.ReplaceAll(text, "\n", ""), display.IsHazard), "%q", text)
	}
	assert.JSONEq(t, record, printed(t, JSONL, true, record))
	assert.Equal(t, record+"\n", printed(t, JSONL, false, record))
}

func TestTableAlignsAndCuts(t *testing.T) {
	assert.Equal(t, `TIME                  TENANT   USER    PRODUCT  ACTION   STATUS  ADDRESS      OBJECT
2026-03-01T08:00:00Z  contoso  王芳芳  Opus     Sign In  -       203.0.113.7  -
2026-03-01T08:00:00Z  contoso  bo      -        Approve  Failed  -            `+strings.Repeat("x", 59)+"…\n",
		printed(t, Table, false, `{"actionUser":"王芳芳","product":"Opus","actionName":"Sign In","clientIP":"203.0.113.7"}`,
			`{"actionUser":"bo","action":"Approve","status":"Failed","objectName":"`+strings.Repeat("x", 61)+`"}`))
}

func TestTableStreams(t *testing.T) {
	var out strings.Builder
	p := Search{}.newPrinter(&out, nil)
	const rows = 5000
	for range rows {
		require.NoError(t, p.print(p.render(candidateOf(`{}`))))
	}
	assert.Greater(t, strings.Count(out.String(), "\n"), rows/2)
	assert.Equal(t, 1, strings.Count(out.String(), "TIME"))
}

func TestFieldsChooseTheColumns(t *testing.T) {
	fields, err := ParseFields([]string{"Time", "address", "actionParameters.role", "=odd"})
	require.NoError(t, err)
	for output, want := range map[Output]string{
		Table: "TIME                  ADDRESS    ACTIONPARAMETERS.ROLE  =ODD\n2026-03-01T08:00:00Z  192.0.2.1  =1                     -\n",
		CSV:   "time,address,actionParameters.role,\"'=odd\"\n2026-03-01T08:00:00Z,\"192.0.2.1\",\"'=1\",\n",
	} {
		var out strings.Builder
		p := Search{Output: output, Fields: fields}.newPrinter(&out, nil)
		require.NoError(t, p.print(p.render(candidateOf(`{"clientIP":"192.0.2.1:80","actionParameters":"{\"role\":\"=1\"}"}`))))
		require.NoError(t, p.flush())
		assert.Equal(t, want, out.String())
	}
}

func TestCellsThatExcelCannotHoldAreCounted(t *testing.T) {
	for text, want := range map[string]int64{
		strings.Repeat(`"`, MaxExcelCellLength): 0, strings.Repeat("é", MaxExcelCellLength): 0,
		strings.Repeat("a", MaxExcelCellLength+1): 1, strings.Repeat("🚀", MaxExcelCellLength/2+1): 1,
	} {
		row := csvRow{longCells: new(atomic.Int64)}
		row.add([]byte(text))
		assert.Equal(t, want, row.longCells.Load(), text[:4])
	}
}
