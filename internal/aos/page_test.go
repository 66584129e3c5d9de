package aos

import (
	"bytes"
	"encoding/json"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"auditshipper/internal/audit"
)

var goodPages = []struct {
	body, link string
	records    []string
}{
	{`{}`, "", nil},
	{`{"data":null,"nextLink":null}`, "", nil},
	{`{"data":[],"nextLink":" "}`, "", nil},
	{`{"nextLink":"\/a?b=1\u0026c=2"}`, "/a?b=1&c=2", nil},
	{"\ufeff" + `{"Data":[{"a": 1}],"NEXTLINK":"?n"}`, "?n", []string{`{"a":1}`}},
	{`{"meta":{"data":[0]},"d\u0061ta":[null,"x",{},{}]}`, "", []string{`null`, `"x"`, `{}`, `{}`}},
	{`{"data":[1],"data":null,"data":[2]}`, "", []string{`1`, `2`}},
	{`{"nextLink":"?n","nextLink":null,"NextLink":""}`, "?n", nil},
}

var badPages = []string{
	``, `null`, `[]`, `<html>`, `{"error":"busy"}`, `{"data":{}}`, `{"data":"none"}`, `{"data":nope}`,
	`{"data":[{}]`, `{"data":[{},]}`, `{"data":[]}{"data":[{}]}`, `{"data":[{}],"nextLink":2}`,
}

func recordTexts(page Page) (texts []string) {
	for _, record := range page.Records {
		texts = append(texts, string(record.JSON))
	}
	return texts
}

var contoso = audit.Identity{TenantID: "contoso"}

func TestGoodPages(t *testing.T) {
	for _, c := range goodPages {
		page, err := parsePage(contoso, []byte(c.body))
		require.NoError(t, err, c.body)
		assert.Equal(t, c.records, recordTexts(page), c.body)
		assert.Equal(t, c.link, page.nextLink, c.body)
		assert.Equal(t, c.link != "", page.More(), c.body)
	}
}

func TestBadPagesNeverCountAsEmpty(t *testing.T) {
	for _, body := range badPages {
		_, err := parsePage(contoso, []byte(body))
		assert.ErrorContains(t, err, "not the documented JSON", body)
		assert.Equal(t, Transient, KindOf(err), body)
	}
	_, err := parsePage(contoso, []byte(`{"data":[`+strings.Repeat("[", 1001)))
	assert.Equal(t, QueryFailed, KindOf(err), "asking again cannot make a page shallower")
}

func FuzzParsePage(f *testing.F) {
	for _, c := range goodPages {
		f.Add([]byte(c.body))
	}
	for _, body := range badPages {
		f.Add([]byte(body))
	}
	f.Add([]byte(`{"data":[],"skipToken":"a","errors":[{"message":"b"}],"meta":{"total":1,"status":"Failed"}}`))
	f.Fuzz(func(t *testing.T, body []byte) {
		_, _ = readPage(contoso, body) // What it makes of other members must not panic.
		page, err := parsePage(contoso, body)
		if err != nil {
			require.Zero(t, page)
			if KindOf(err) == QueryFailed {
				require.ErrorContains(t, err, "limit")
				return
			}
			require.Equal(t, Transient, KindOf(err))
		}
		body = bytes.TrimPrefix(body, []byte("\ufeff"))
		if strict := json.Compact(new(bytes.Buffer), body); strict != nil {
			if err == nil {
				require.ErrorContains(t, strict, "in string literal", "only bare control characters are forgiven")
			}
			return
		}
		records, link, ok := referencePage(t, body)
		require.Equal(t, ok || page.skipToken != "", err == nil, "error: %v", err)
		require.Equal(t, records, recordTexts(page))
		require.Equal(t, link, page.nextLink)
	})
}

// referencePage reads valid JSON as a page, using encoding/json.
func referencePage(t *testing.T, body []byte) (records []string, link string, ok bool) {
	decoder := json.NewDecoder(bytes.NewReader(body))
	if opener, _ := decoder.Token(); opener != json.Delim('{') {
		return nil, "", false
	}
	ok = !decoder.More()
	for decoder.More() {
		name, err := decoder.Token()
		require.NoError(t, err)
		var elements []json.RawMessage
		var text string
		switch {
		case strings.EqualFold(name.(string), "data"):
			ok, err = true, decoder.Decode(&elements)
		case strings.EqualFold(name.(string), "nextLink"):
			ok, err = true, decoder.Decode(&text)
		default:
			err = decoder.Decode(new(json.RawMessage))
		}
		if err != nil {
			return nil, "", false
		}
		text = strings.TrimSpace(text)
		if text != "" {
			link = text
		}
		for _, element := range elements {
			var compact bytes.Buffer
			require.NoError(t, json.Compact(&compact, element))
			records = append(records, compact.String())
		}
	}
	return records, link, ok
}
