package audit

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

func TestDepthLimit(t *testing.T) {
	for opener, closer := range map[string]string{`[`: `]`, `{"a":`: `}`} {
		nested := func(depth int) string { return strings.Repeat(opener, depth) + "1" + strings.Repeat(closer, depth) }
		assert.Equal(t, fingerprintOf(nested(1000)), mustScan(t, nested(1000)).Fingerprint)
		_, err := scan(nested(1001))
		assert.ErrorIs(t, err, ErrTooDeep)
	}
}

func TestRecordIsKeptAsItCameOnOneLine(t *testing.T) {
	record := mustScan(t, "{\r\n\t\"b\" : \"x \\\" \n\xff\\uD800\",\n \"a\": null, \"b\": 1.0 }")
	assert.Equal(t, `{"b":"x \" \u000a`+"\xff"+`\uD800","a":null,"b":1.0}`, string(record.JSON))
}

func TestErrorsSayWhere(t *testing.T) {
	for text, want := range map[string]string{
		`{"a":"b`:  "the JSON breaks off after 7 bytes",
		`{"a" 1}`:  "expected a colon at byte 5",
		`{"a":1,}`: "expected a member's name at byte 7",
		`[01]`:     "expected a comma or ] at byte 2",
		`"\x"`:     "expected an escape at byte 2",
		"[\x011]":  "expected a value at byte 1",
		"{}\x00":   "expected the end of the text at byte 2",
	} {
		_, err := scan(text)
		assert.EqualError(t, err, want, text)
	}
}

func FuzzScanner(f *testing.F) {
	for _, c := range golden {
		f.Add(c.record, `{"b":1,"a":2,"b":3}`)
	}
	for _, text := range []string{
		``, `-`, `1.`, `1e`, `.5`, `+1`, `nul`, `[1,]`, `"\u12"`, `"\ud800\u`, `"\`, `{} {}`, "\"\\\n\"",
		`{"z\n":[{"y\t":"\u0041","x":[[],{}]},"\\"],"a":{"c":{"e":"\/","d":1},"b":"1234567\"é ÿ#]"}}`,
	} {
		f.Add(text, example)
	}
	f.Fuzz(func(t *testing.T, text, earlier string) {
		record, err := scan(text)
		if errors.Is(err, ErrTooDeep) {
			require.Greater(t, strings.Count(text, "[")+strings.Count(text, "{"), MaxDepth)
			return
		}
		var compact bytes.Buffer
		strict := json.Compact(&compact, []byte(text))
		switch {
		case err != nil:
			require.Error(t, strict, "refused valid JSON: %v", err)
			return
		case strict != nil:
			require.ErrorContains(t, strict, "in string literal", "only bare control characters are forgiven")
		default:
			require.Equal(t, compact.String(), string(record.JSON))
		}
		require.True(t, json.Valid(record.JSON))
		require.Equal(t, record, mustScan(t, string(record.JSON)))

		decoder := json.NewDecoder(bytes.NewReader(record.JSON))
		decoder.UseNumber()
		// encoding/json turns broken Unicode into U+FFFD, so only the golden values cover that.
		if want := referenceForm(t, decoder, true); !strings.Contains(want, "\ufffd") {
			require.Equal(t, fingerprintOf(want), record.Fingerprint, "canonical form %q", want)
		}

		// A scanner reuses its buffers, which must carry nothing from record to record.
		if first, err := scan(earlier); err == nil {
			scanner := NewScanner("contoso", []byte("["+earlier+","+text+","+earlier+"]"))
			var records []Record
			require.NoError(t, scanner.Array(func() error {
				next, err := scanner.Record()
				records = append(records, next)
				return err
			}))
			require.Equal(t, []Record{first, record, first}, records)
		}
	})
}

// referenceForm follows docs/internals/identity.md, using encoding/json's tokens.
func referenceForm(t *testing.T, decoder *json.Decoder, top bool) string {
	token, err := decoder.Token()
	require.NoError(t, err)
	switch token := token.(type) {
	case nil:
		return "null"
	case string:
		return `"` + strings.NewReplacer(`"`, `\"`, `\`, `\\`).Replace(token) + `"`
	case json.Delim:
		type part struct{ sortKey, text string }
		var parts []part
		for decoder.More() {
			first := referenceForm(t, decoder, false)
			if token == '[' {
				parts = append(parts, part{"", first})
			} else if value := referenceForm(t, decoder, false); !top || value != "null" {
				parts = append(parts, part{first[1 : len(first)-1], first + ":" + value})
			}
		}
		closer, err := decoder.Token()
		require.NoError(t, err)
		slices.SortStableFunc(parts, func(a, b part) int { return strings.Compare(a.sortKey, b.sortKey) })
		var texts []string
		for _, p := range parts {
			texts = append(texts, p.text)
		}
		return fmt.Sprintf("%v%s%v", token, strings.Join(texts, ","), closer)
	}
	return fmt.Sprint(token)
}
