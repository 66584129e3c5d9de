package e2e_test

import (
	"net/http"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"auditshipper/internal/aos/simulator"
	"auditshipper/test/harness"
)

func nested(depth int) string { return strings.Repeat("[", depth) + strings.Repeat("]", depth) }

func TestEverySpellingOfTheTime(t *testing.T) {
	t.Parallel()
	const collection = ""
	at := time.Date(2024, 10, 14, 7, 41, 50, 123456700, time.UTC)
	type spelled struct {
		spelling simulator.TimeSpelling
		want     string
	}
	inParallel(t, map[string]spelled{
		"whole seconds": {simulator.WholeSeconds, "2024-10-14T07:41:50Z"},
		"fraction":      {simulator.WithFraction, "2024-10-14T07:41:50.1234567Z"},
		"offset":        {simulator.WithOffset, "2024-10-14T07:41:50Z"},
		"no zone":       {simulator.WithoutZone, "2024-10-14T07:41:50Z"},
		"unreadable":    {simulator.UnreadableTime, collection},
		"null":          {simulator.NullTime, collection},
		"missing":       {simulator.MissingTime, collection},
	}, func(t *testing.T, c spelled) {
		rig := harness.New(t, simulator.Behaviour{PageSize: 1})
		rig.API.Add(copies(recordAt(at, "identical").WithTime(c.spelling), 2)...)

		rig.Backfill(at.Add(-day), at.Add(day))
		rig.Backfill(at.Add(-time.Hour), at.Add(time.Hour))

		rig.RequireAllShipped()
		got := rig.Events()[0].Time
		if c.want != collection {
			assert.Equal(t, c.want, got)
			return
		}
		collected, err := time.Parse(time.RFC3339, got)
		require.NoError(t, err)
		assert.WithinRange(t, collected, rig.Now, time.Now())
		assert.True(t, strings.HasSuffix(got, "Z"), got)
	})
}

func TestOddRecordsShipWholeAndOnce(t *testing.T) {
	t.Parallel()
	inParallel(t, map[string][]string{
		"other types": {
			`{"actionTime":1728891710,"actionUser":{"name":"a"},"status":false,"comment":["a",1],"additionalDetails":"text"}`,
			`{"actionTime":{"seconds":1}}`,
		},
		"unknown members": {`{"risk":{"score":0.5,"tags":[null,{}]},"":"no name","id":"theirs","record":1}`},
		"no members":      {`{}`},
		"not objects":     {`null`, `"text"`, `42`, `[1,{"a":2}]`, `true`},
		"far times": {
			`{"actionTime":"0001-01-01T00:00:00"}`,
			`{"actionTime":"1969-12-31T23:59:59Z"}`,
			`{"actionTime":"9999-12-31T23:59:59.9999999Z"}`,
		},
		"megabytes of text": {`{"comment":"` + strings.Repeat("long ", 1<<20) + `"}`},
		"broken Unicode": {
			`{"comment":"\ud800 and \udc00\ud800"}`,
			"{\"comment\":\"\xff\xfe and \xe2\x82\"}",
			"{\"comment\":\"\xfe\xff and \xe2\x82\"}",
		},
		"line breaks":      {"{\r\n\t\"comment\": \"a\\nb \\u0000 \u2028 <&>\"\n}"},
		"huge numbers":     {`{"a":123456789012345678901234567890,"b":1e999,"c":-0,"d":0.10000000000000000000001}`},
		"repeated members": {`{"a":1,"a":2}`, `{"a":2,"a":1}`, `{"a":2}`},
		"deep nesting":     {`{"additionalDetails":` + nested(900) + `}`},
	}, func(t *testing.T, texts []string) {
		rig := harness.New(t, simulator.Behaviour{})
		rig.Config.Sinks = append(rig.Config.Sinks, harness.Sink{Name: "raw", Type: "file", Path: "raw.jsonl", Format: "raw"})
		rig.API.Add(series(rig.Ago(2*time.Minute), 2)...)
		for _, text := range texts {
			rig.API.Add(simulator.Record{At: rig.Ago(90 * time.Second), JSON: []byte(text)})
		}

		rig.Once()
		rig.Once()

		rig.RequireAllShipped()
		difference := simulator.Compare(simulator.Texts(rig.API.Records()), harness.Lines(t, rig.ReadFile("raw.jsonl")))
		assert.True(t, difference.None(), "in the raw format: %s", difference)
	})
}

func TestPagePastALimitFailsAtOnceAndClearly(t *testing.T) {
	t.Parallel()
	type excess struct {
		fault simulator.Fault
		limit string
	}
	inParallel(t, map[string]excess{
		"size":    {simulator.Oversized(257 << 20), `256 ?MiB`},
		"nesting": {simulator.Body(http.StatusOK, `{"data":[{"a":`+nested(100_000)+`}]}`), `1,?000`},
	}, func(t *testing.T, c excess) {
		rig := harness.New(t, simulator.Behaviour{Intercept: always(simulator.AuditAPI, c.fault)})
		oneWindow(rig, 5)
		rig.Tenant().Lookback = "1s"

		summary := rig.Run("once", "--json").RequireExit(1).Summary()

		assert.Regexp(t, c.limit, summary.Tenants[0].Error)
		assert.Equal(t, 2, rig.API.RequestCount(simulator.AuditAPI), "asking again cannot help; one more request tells that it is an outage")
		rig.API.SetBehaviour(simulator.Behaviour{})
		rig.Once()
		rig.RequireAllShipped()
	})
}
