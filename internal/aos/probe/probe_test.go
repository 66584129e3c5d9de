package probe_test

import (
	"encoding/json"
	"fmt"
	"net/http"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"auditshipper/internal/aos"
	"auditshipper/internal/aos/probe"
	sim "auditshipper/internal/aos/simulator"
)

const day = 24 * time.Hour

var now = time.Date(2025, 6, 15, 12, 0, 0, 0, time.UTC)

// busyWeek has 1,200 records on whole seconds, and 150 more in one of them.
func busyWeek() []sim.Record {
	records := sim.Generate(1, 1200, now.Add(-6*day), now.Add(-2*time.Hour))
	for _, tied := range sim.Generate(2, 150, now, now) {
		tied.At = now.Add(-5 * day)
		records = append(records, tied.WithTime(sim.WholeSeconds))
	}
	for i := range records {
		records[i].At = records[i].At.Truncate(time.Second)
	}
	return records
}

// run also checks what must hold of every probe.
func run(t *testing.T, behaviour sim.Behaviour, records []sim.Record) probe.Report {
	t.Helper()
	api, err := sim.Start(sim.Options{Behaviour: behaviour})
	require.NoError(t, err)
	defer api.Close()
	api.SetClock(now)
	api.Add(records...)
	pool := aos.NewPool(4)
	defer pool.Close()

	report := probe.Run(t.Context(), pool, probe.Tenant{Name: "contoso", API: aos.Config{
		Endpoints: aos.Endpoints{API: api.URL(), Token: api.TokenURL()},
		ClientID:  sim.DefaultClientID, ClientSecret: sim.DefaultClientSecret, Timeout: time.Minute, Concurrency: 4,
	}})

	assert.Equal(t, api.RequestCount(sim.AuditAPI)+api.RequestCount(sim.TokenService), report.Requests)
	assert.LessOrEqual(t, report.Requests, 60)
	asJSON, err := json.Marshal(report)
	require.NoError(t, err)
	for _, value := range append(api.Secrets(), "example.", "192.0.2", "2025-", "Sign In", "Portal", "Cloud", "confidential") {
		assert.NotContains(t, string(asJSON)+report.String(), value)
	}
	return report
}

func spelled(spelling sim.TimeSpelling) func(sim.Record) sim.Record {
	return func(r sim.Record) sim.Record { return r.WithTime(spelling) }
}

func onPage(page int, fault sim.Fault) func(sim.Request) sim.Fault {
	return func(r sim.Request) sim.Fault {
		if r.Page == page {
			return fault
		}
		return nil
	}
}

func TestEachSwitchThatIsHandled(t *testing.T) {
	t.Parallel()
	records := busyWeek()
	for name, c := range map[string]struct {
		behaviour sim.Behaviour
		// want are pieces of the report's JSON.
		want string
	}{
		"plain": {sim.Behaviour{}, `"page_size":100 "empty_pages":false "link":"url" "cap":null "order":"oldest-first" "ties":"stable" "edges":"both" ` +
			`"time_precision":"seconds" "outside_query":0 "product_filter":"works" "reach_days":0 "empty_at_days":30 "page_members":[] ` +
			`{"name":"status","documented":true,"types":["null","string"]}`},
		"newest first":              {sim.Behaviour{Order: sim.NewestFirst}, `"order":"newest-first" "ties":"stable" "cap":null`},
		"no order":                  {sim.Behaviour{Order: sim.Unordered}, `"order":"none" "ties":"changing" "cap":null`},
		"random ties":               {sim.Behaviour{Ties: sim.RandomTies}, `"order":"oldest-first" "ties":"changing" "cap":null`},
		"ties by offset":            {sim.Behaviour{Ties: sim.TiesByOffset}, `"ties":"by-offset" "cap":null`},
		"start only":                {sim.Behaviour{Bounds: sim.IncludeStart}, `"edges":"start" "time_precision":"seconds"`},
		"end only":                  {sim.Behaviour{Bounds: sim.IncludeEnd}, `"edges":"end"`},
		"neither end":               {sim.Behaviour{Bounds: sim.IncludeNeither}, `"edges":"neither"`},
		"tiny pages":                {sim.Behaviour{PageSize: 1}, `"page_size":1 "order":"oldest-first" "edges":"both"`},
		"one page":                  {sim.Behaviour{PageSize: 5000}, `"page_size":null "largest_page":1350 "link":"unknown"`},
		"empty pages":               {sim.Behaviour{EmptyPageEvery: 2, EmptyData: sim.AsNull}, `"page_size":100 "empty_pages":true "edges":"both"`},
		"offsets":                   {sim.Behaviour{OffsetPaging: true, LastLink: sim.AsEmpty, BareLinks: true}, `"page_size":100`},
		"internal host":             {sim.Behaviour{LinkOrigin: "http://127.0.0.1:1"}, `"link":"url-of-another-origin"`},
		"no prefix":                 {sim.Behaviour{Link: sim.UnprefixedLink}, `"link":"url"`},
		"path":                      {sim.Behaviour{Link: sim.RelativeLink}, `"link":"path"`},
		"query":                     {sim.Behaviour{Link: sim.QueryLink}, `"link":"query"`},
		"escaped token":             {sim.Behaviour{Link: sim.EscapedTokenLink}, `"link":"bare-token"`},
		"raw token":                 {sim.Behaviour{Link: sim.RawTokenLink}, `"link":"bare-token"`},
		"token member":              {sim.Behaviour{Link: sim.TokenMember}, `"link":"skipToken-member" "page_members":["skipToken"]`},
		"harmless members":          {sim.Behaviour{PageMembers: sim.HarmlessMembers}, `"page_members":["error","errors","hasMore",`},
		"cap":                       {sim.Behaviour{Cap: 1000}, `"cap":1000 "cap_per_product":false`},
		"odd cap":                   {sim.Behaviour{Cap: 300}, `"cap":300 "cap_per_product":false`},
		"product cap":               {sim.Behaviour{ProductCap: 400}, `"cap":400 "cap_per_product":true`},
		"product cap, newest first": {sim.Behaviour{ProductCap: 400, Order: sim.NewestFirst}, `"cap":400 "cap_per_product":true`},
		"product cap, no order":     {sim.Behaviour{ProductCap: 400, Order: sim.Unordered}, `"cap":400 "cap_per_product":true`},
		"cap, newest first":         {sim.Behaviour{Cap: 500, Order: sim.NewestFirst}, `"cap":500`},
		"cap, no order":             {sim.Behaviour{Cap: 500, Order: sim.Unordered}, `"cap":500`},
		"empty spell":               {sim.Behaviour{EmptySpell: true}, `"records":0 "order":"unknown" "page_size":null "reach_days":null`},
		"late records":              {sim.Behaviour{AppearAfter: 2 * day}, `"order":"oldest-first" "cap":null`},
		"one filter value":          {sim.Behaviour{FirstFilterValueOnly: true}, `"product_filter":"works"`},
		"odd token":                 {sim.Behaviour{TokenBOM: true, TokenAsText: true}, `"page_size":100`},
		"odd JSON":                  {sim.Behaviour{ShuffleMembers: true, OmitNulls: true, Indent: true, EscapeNonASCII: true}, `"ties":"stable" "edges":"both"`},
		"new member":                {sim.Behaviour{Rewrite: sim.AddMember("riskScore", "7")}, `{"name":"riskScore","documented":false,"types":["number"]}`},
		"data as a name":            {sim.Behaviour{Rewrite: sim.AddMember("ann@example.com", `"confidential"`)}, `"name":"(not`},
		"fractions":                 {sim.Behaviour{Rewrite: spelled(sim.WithFraction)}, `"time_precision":"fractions" "time_spellings":{"fraction":`},
		"offset":                    {sim.Behaviour{Rewrite: spelled(sim.WithOffset)}, `"time_spellings":{"offset": "edges":"both"`},
		"no zone":                   {sim.Behaviour{Rewrite: spelled(sim.WithoutZone)}, `"time_spellings":{"no-zone":`},
		"short pause":               {sim.Behaviour{Quota: sim.Quota{Requests: 20, Pause: time.Second}}, `"edges":"both"`},
		"short-lived token":         {sim.Behaviour{TokenLifetime: 9 * time.Second}, `"requests":60`},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			report := run(t, c.behaviour, records)

			assert.True(t, report.OK(), "%s", report)
			asJSON, err := json.Marshal(report)
			require.NoError(t, err)
			assert.NotRegexp(t, `-first|-member|by-offset|bare-token|url-of|no-zone|\bties\b`, report.String(), "a value of the JSON is not explained")
			for piece := range strings.FieldsSeq(c.want) {
				assert.Contains(t, string(asJSON), piece)
			}
		})
	}
}

func TestEachSwitchThatIsNot(t *testing.T) {
	t.Parallel()
	records := busyWeek()
	poison := sim.Is(records[250])
	for name, c := range map[string]struct {
		behaviour sim.Behaviour
		want      string
	}{
		"unknown link":    {sim.Behaviour{Link: sim.UnknownLink}, `NOT HANDLED.*"continuationToken" says that there is more`},
		"repeated link":   {sim.Behaviour{Intercept: onPage(2, sim.RepeatedLink())}, `NOT HANDLED.*repeated a nextLink`},
		"tokens expire":   {sim.Behaviour{SkipTokenLifetime: time.Nanosecond}, `NOT HANDLED.*400`},
		"tiny cap":        {sim.Behaviour{Cap: 40}, `NOT HANDLED.*at most 40 records`},
		"poison":          {sim.Behaviour{Poison: poison, PoisonFault: sim.Body(500, `{"message":"bad value confidential"}`)}, `NOT HANDLED.*500`},
		"bad escape":      {sim.Behaviour{Poison: poison, PoisonFault: sim.BadEscape()}, `NOT HANDLED.*not the documented JSON`},
		"error under 200": {sim.Behaviour{Poison: poison, PoisonFault: sim.Body(200, `{"data":[],"error":"confidential"}`)}, `NOT HANDLED.*says that it failed`},
		"page of {}":      {sim.Behaviour{Intercept: onPage(2, sim.EmptyRecords(aos.MaxPageRecords+1))}, `NOT HANDLED.*limit`},
		"no times":        {sim.Behaviour{Rewrite: spelled(sim.UnreadableTime)}, `NOT HANDLED: no record has an actionTime`},
		"local times": {sim.Behaviour{Rewrite: func(r sim.Record) sim.Record {
			r.At = r.At.Add(-5 * time.Hour)
			return r.WithTime(sim.WithoutZone)
		}}, `NOT HANDLED: a record is not found at its own actionTime`},
		"outage":        {sim.Behaviour{Intercept: onPage(1, sim.Status(http.StatusServiceUnavailable))}, `FAILED.*503`},
		"no permission": {sim.Behaviour{Intercept: onPage(1, sim.Status(http.StatusForbidden))}, `FAILED.*audit\.read\.all`},
		"quota":         {sim.Behaviour{Quota: sim.Quota{Requests: 10, Pause: time.Hour}}, `(?s)page size +100.*FAILED.*asks for a pause`},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			report := run(t, c.behaviour, records)

			assert.False(t, report.OK())
			assert.Regexp(t, c.want, report.String())
			assert.NotContains(t, report.String(), "handles every answer")
		})
	}
}

func TestFractionsThatAreComparedButNotPrinted(t *testing.T) {
	t.Parallel()
	report := run(t, sim.Behaviour{}, sim.Generate(1, 50, now.Add(-day), now))

	assert.Equal(t, probe.HiddenFractions, report.TimePrecision)
	assert.Equal(t, probe.Unknown, report.Edges)
	assert.Regexp(t, `time range +unknown\n +time precision +records show whole seconds, but the API filters by fractions`, report.String())
}

func TestTextExplainsEachAnswer(t *testing.T) {
	t.Parallel()
	usual := run(t, sim.Behaviour{}, busyWeek()).String()
	odd := run(t, sim.Behaviour{Cap: 1000, Link: sim.TokenMember}, busyWeek()).String()

	assert.Regexp(t, `same-second order +records of the same second always come in the same order`, usual)
	assert.Regexp(t, `result limit +none seen`, usual)
	assert.Regexp(t, `result limit +a query returns at most 1000 records, and does not say`, odd)
	assert.Contains(t, usual, "in the reply around them: none")
	assert.Contains(t, odd, "in the reply around them: skipToken")
}

func TestFilterThatDoesNotWork(t *testing.T) {
	t.Parallel()
	records := busyWeek()
	for i := range records {
		records[i].Product = "another code"
	}
	report := run(t, sim.Behaviour{}, records)
	assert.Equal(t, probe.FilterLoses, report.ProductFilter)
	assert.False(t, report.OK())

	report = run(t, sim.Behaviour{IgnoreFilters: true}, records)
	assert.Equal(t, probe.FilterIgnored, report.ProductFilter)
	assert.False(t, report.OK())
}

func TestReachPassesOverAQuietWeek(t *testing.T) {
	t.Parallel()
	records := sim.Generate(1, 2000, now.Add(-1500*day), now.Add(-100*day))

	report := run(t, sim.Behaviour{Reach: 400 * day}, records)

	assert.Equal(t, "360 720", fmt.Sprint(*report.ReachDays, *report.EmptyAtDays))
}

func TestFewRecordsShowNoOrder(t *testing.T) {
	t.Parallel()
	report := run(t, sim.Behaviour{}, sim.Published(now.Add(-10*day)))

	assert.Equal(t, 2, report.Records)
	assert.Equal(t, probe.Unknown, report.Order)
	assert.Equal(t, probe.Unknown, report.Ties)
	assert.True(t, report.OK())
}

func TestClock(t *testing.T) {
	t.Parallel()
	assert.InDelta(t, time.Since(now).Seconds(), *run(t, sim.Behaviour{}, nil).ClockSkewSeconds, 120)

	report := run(t, sim.Behaviour{NoDate: true}, nil)
	assert.Nil(t, report.ClockSkewSeconds)
	assert.Contains(t, report.String(), "NOT HANDLED: replies have no Date")
}
