package simulator_test

import (
	"encoding/json"
	"io"
	"net/http"
	"net/url"
	"strconv"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"auditshipper/internal/aos/simulator"
)

// client is the least that can talk to the simulator.
type client struct {
	t     *testing.T
	api   *simulator.Server
	token string
}

// connect starts a server whose records are the numbers 0 to 4, a second apart.
func connect(t *testing.T, behaviour simulator.Behaviour) client {
	t.Helper()
	api := start(t, simulator.Options{Behaviour: behaviour})
	api.Add(numbered(3), numbered(0), numbered(4))
	api.Add(numbered(2), numbered(1))
	token, refusal := askForToken(t, api, secretForm())
	require.Empty(t, refusal)
	return client{t: t, api: api, token: token}
}

func numbered(n int) simulator.Record {
	return simulator.Record{
		At:      monday.Add(time.Duration(n) * time.Second),
		Product: "P" + strconv.Itoa(n),
		JSON:    []byte(strconv.Itoa(n)),
	}
}

func (c client) firstLink(span time.Duration) string {
	return c.api.URL() + "/aos/audit?" + url.Values{
		"startTime": {monday.Format(time.RFC3339)},
		"endTime":   {monday.Add(span).Format(time.RFC3339)},
	}.Encode()
}

func (c client) get(link string) (status int, body []byte, err error) {
	request, err := http.NewRequestWithContext(c.t.Context(), http.MethodGet, link, nil)
	require.NoError(c.t, err)
	request.Header.Set("Authorization", "Bearer "+c.token)
	response, err := http.DefaultClient.Do(request)
	if err != nil {
		return 0, nil, err
	}
	defer func() { _ = response.Body.Close() }()
	body, err = io.ReadAll(response.Body)
	return response.StatusCode, body, err
}

func (c client) status(link string) int {
	status, _, err := c.get(link)
	require.NoError(c.t, err)
	return status
}

func (c client) page(link string) (records []int, nextLink string) {
	status, body, err := c.get(link)
	require.NoError(c.t, err)
	require.Equal(c.t, http.StatusOK, status, "%s", body)
	var page struct {
		NextLink string `json:"nextLink"`
		Data     []int  `json:"data"`
	}
	require.NoError(c.t, json.Unmarshal(body, &page), "%s", body)
	return page.Data, page.NextLink
}

func (c client) allPages(link string) (pages [][]int) {
	for link != "" {
		var records []int
		records, link = c.page(link)
		pages = append(pages, records)
	}
	return pages
}

func TestBehaviourShapesThePages(t *testing.T) {
	for name, c := range map[string]struct {
		behaviour simulator.Behaviour
		filter    string
		want      [][]int
	}{
		"both ends":     {want: [][]int{{0, 1, 2, 3, 4}}},
		"start only":    {behaviour: simulator.Behaviour{Bounds: simulator.IncludeStart}, want: [][]int{{0, 1, 2, 3}}},
		"end only":      {behaviour: simulator.Behaviour{Bounds: simulator.IncludeEnd}, want: [][]int{{1, 2, 3, 4}}},
		"neither end":   {behaviour: simulator.Behaviour{Bounds: simulator.IncludeNeither}, want: [][]int{{1, 2, 3}}},
		"newest first":  {behaviour: simulator.Behaviour{PageSize: 2, Order: simulator.NewestFirst}, want: [][]int{{4, 3}, {2, 1}, {0}}},
		"empty pages":   {behaviour: simulator.Behaviour{PageSize: 3, EmptyPageEvery: 2}, want: [][]int{{}, {0, 1, 2}, {}, {3, 4}}},
		"out of reach":  {behaviour: simulator.Behaviour{Reach: time.Hour, EmptyData: simulator.AsMissing}, want: [][]int{nil}},
		"filtered":      {behaviour: simulator.Behaviour{PageSize: 1, BareLinks: true}, filter: "&productTypes=P3,P1", want: [][]int{{1}, {3}}},
		"single filter": {behaviour: simulator.Behaviour{FirstFilterValueOnly: true}, filter: "&productTypes=P3,P1", want: [][]int{{3}}},
	} {
		t.Run(name, func(t *testing.T) {
			client := connect(t, c.behaviour)
			assert.Equal(t, c.want, client.allPages(client.firstLink(4*time.Second)+c.filter))
		})
	}
}

func TestUnorderedQueriesDiffer(t *testing.T) {
	client := connect(t, simulator.Behaviour{Order: simulator.Unordered})

	first, _ := client.page(client.firstLink(time.Minute))
	second, _ := client.page(client.firstLink(time.Minute))

	assert.ElementsMatch(t, first, second)
	assert.NotEqual(t, first, second)
}

func TestArrivalsShiftOnlyOffsetPaging(t *testing.T) {
	for offsets, want := range map[bool][]int{false: {1, 0}, true: {2, 1, 0}} {
		client := connect(t, simulator.Behaviour{PageSize: 3, Order: simulator.NewestFirst, OffsetPaging: offsets})
		_, link := client.page(client.firstLink(time.Minute))

		client.api.Add(numbered(5))

		assert.Equal(t, [][]int{want}, client.allPages(link))
	}
}

func TestAuditRulesAreEnforced(t *testing.T) {
	const week = 7 * 24 * time.Hour
	client := connect(t, simulator.Behaviour{PageSize: 1})
	_, link := client.page(client.firstLink(week))

	assert.Equal(t, http.StatusBadRequest, client.status(client.firstLink(week+time.Second)))
	assert.Equal(t, http.StatusBadRequest, client.status(client.api.URL()+"/aos/audit?startTime=2024-10-14T00:00:00Z"))
	assert.Equal(t, http.StatusOK, client.status(link))
	client.api.ExpireSkipTokens()
	assert.Equal(t, http.StatusBadRequest, client.status(link))
	client.api.RevokeTokens()
	assert.Equal(t, http.StatusUnauthorized, client.status(client.firstLink(week)))
}

func TestScriptedFaultsComeInTurn(t *testing.T) {
	client := connect(t, simulator.Behaviour{})
	link := client.firstLink(time.Minute)
	client.api.Script(simulator.AuditAPI, simulator.Status(503), simulator.CutOff(), simulator.EchoCredentials(400))

	assert.Equal(t, http.StatusServiceUnavailable, client.status(link))
	_, _, err := client.get(link)
	require.ErrorIs(t, err, io.ErrUnexpectedEOF)
	_, body, err := client.get(link)
	require.NoError(t, err)
	assert.Contains(t, string(body), client.token)
	assert.Contains(t, string(body), simulator.TraceIDPrefix)
	assert.Equal(t, http.StatusOK, client.status(link))
	assert.Len(t, client.api.Requests(simulator.AuditAPI), 4)
}

func TestFaultsComeAtTheirRate(t *testing.T) {
	client := connect(t, simulator.Behaviour{Seed: 1, FaultRate: 0.25, Faults: []simulator.Fault{simulator.Status(500)}})

	statuses := map[int]int{}
	for range 200 {
		statuses[client.status(client.firstLink(time.Minute))]++
	}

	assert.InDelta(t, 50, statuses[http.StatusInternalServerError], 20)
}
