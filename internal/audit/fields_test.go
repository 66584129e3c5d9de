package audit_test

import (
	"encoding/json"
	"fmt"
	"strings"
	"testing"
	"unicode/utf8"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"auditshipper/internal/audit"
)

func TestFields(t *testing.T) {
	var fields audit.Fields
	for record, want := range map[string][2]string{
		`{}`:               {},
		`{"comment":null}`: {},
		`{"comment":"a\n\"\\\/\u00e9\ud83d\ude80"}`:    {"a\n\"\\/é🚀"},
		"{\"comment\":\"\xff\\ud800x\",\"\xff\":1}":    {"\ufffd\ufffdx", "{\"\ufffd\":1}"},
		`{"\u0063omment":[1,{"a":"},"}],"Comment":2}`:  {`[1,{"a":"},"}]`, `{"Comment":2}`},
		`{"comment":"a","comment":"b","comment":null}`: {"b", `{"comment":"a"}`},
		`{"a":null,"":"\\","a":{}}`:                    {"", `{"a":null,"":"\\","a":{}}`},
		`[1,2]`:                                        {"", `{"record":[1,2]}`},
	} {
		fields.Read([]byte(record))
		assert.Equal(t, want, [2]string{string(fields.Text(audit.Comment)), string(fields.Other())}, record)
		assert.Equal(t, want[0] != "", fields.Has(audit.Comment), record)
	}

	record := []byte(`{"status":"","additionalDetails":"a\n","comment":"\t","new":1}`)
	assert.Zero(t, testing.AllocsPerRun(10, func() { fields.Read(record) }))
	assert.True(t, fields.Has(audit.Status))
	assert.Equal(t, `"a\n"`, string(fields.Text(audit.AdditionalDetails)))
}

// FuzzFields compares with encoding/json, and gives Read broken JSON too.
func FuzzFields(f *testing.F) {
	for _, seed := range []string{`"a\u0041\b"`, `"\ud800\ud800\udc00"`, "\"\xf0\x9f\"", `{"a":["]"]}`, `1e9`, `"\`, `"\u00`, ``} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, value string) {
		var fields audit.Fields
		fields.Read([]byte(`{"comment":` + value))
		require.True(t, utf8.Valid(fields.Text(audit.Comment)))
		var want string
		if strings.TrimSpace(value) == value && json.Unmarshal([]byte(value), &want) == nil {
			fields.Read([]byte(`{"comment":` + value + `,"status":"next"}`))
			require.Equal(t, want, string(fields.Text(audit.Comment)))
			require.Equal(t, "next", string(fields.Text(audit.Status)))
		}
	})
}

func TestAppendAddresses(t *testing.T) {
	for clientIP, want := range map[string]string{
		"":                     "[]",
		"unknown, 192.0.2.256": "[]",
		"[198.51.100.7]:12345": "[198.51.100.7:12345]",
		"[198.51.100.7], 192.0.2.1:65536, [192.0.2.1]:x": "[198.51.100.7:0]",
		"::ffff:192.0.2.1:443":                           "[192.0.2.1:443]",
		"192.0.2.1:443":                                  "[192.0.2.1:443]",
		"192.0.2.1, 192.0.2.2;192.0.2.1:80":              "[192.0.2.1:0 192.0.2.2:0]",
		`["[2001:db8::1]","192.0.2.1"]`:                  "[[2001:db8::1]:0 192.0.2.1:0]",
		"[2001:db8::1%eth0]:443":                         "[[2001:db8::1]:443]",
		"::ffff:192.0.2.1":                               "[192.0.2.1:0]",
	} {
		assert.Equal(t, want, fmt.Sprint(audit.AppendAddresses(nil, []byte(clientIP))), clientIP)
	}
}
