package simulator_test

import (
	"encoding/json"
	"fmt"
	"io"
	"net/http"
	"slices"
	"strconv"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"auditshipper/internal/aos/simulator"
)

func (c client) body(link string) string {
	_, body, err := c.get(link)
	require.NoError(c.t, err)
	return string(body)
}

func (c client) header(name string) string {
	request, err := http.NewRequestWithContext(c.t.Context(), http.MethodGet, c.firstLink(time.Minute), nil)
	require.NoError(c.t, err)
	request.Header.Set("Authorization", "Bearer "+c.token)
	response, err := http.DefaultClient.Do(request)
	require.NoError(c.t, err)
	require.NoError(c.t, response.Body.Close())
	return response.Header.Get(name)
}

func (c client) answer() []int { return slices.Concat(c.allPages(c.firstLink(time.Minute))...) }

func TestTiesMoveOnlyWithinTheirSecond(t *testing.T) {
	for _, order := range []simulator.Order{simulator.OldestFirst, simulator.NewestFirst} {
		for _, ties := range []simulator.Ties{simulator.StableTies, simulator.RandomTies, simulator.TiesByOffset} {
			client := connect(t, simulator.Behaviour{PageSize: 100, Order: order, Ties: ties})
			for n := range 150 {
				client.api.Add(simulator.Record{At: monday.Add(10 * time.Second), JSON: []byte(strconv.Itoa(100 + n))})
			}

			first, second := client.answer(), client.answer()

			assert.Equal(t, ties != simulator.RandomTies, slices.Equal(first, second), "the same answer again")
			if order == simulator.NewestFirst {
				slices.Reverse(first)
			}
			assert.Equal(t, []int{0, 1, 2, 3, 4}, first[:5])
			assert.Len(t, first, 155)
			slices.Sort(first)
			assert.Equal(t, ties == simulator.StableTies, len(slices.Compact(first)) == 155, "each record once")
		}
	}
}

func TestSwitchesThatHideRecordsTurnOnAndOff(t *testing.T) {
	client := connect(t, simulator.Behaviour{})
	for name, c := range map[string]struct {
		change func(*simulator.Behaviour)
		want   []int
	}{
		"empty spell":       {func(b *simulator.Behaviour) { b.EmptySpell = true }, nil},
		"cap":               {func(b *simulator.Behaviour) { b.Cap = 3 }, []int{0, 1, 2}},
		"cap, newest first": {func(b *simulator.Behaviour) { b.Cap, b.Order = 3, simulator.NewestFirst }, []int{4, 3, 2}},
	} {
		client.api.SetBehaviour(simulator.Behaviour{PageSize: 2})
		assert.Len(t, client.answer(), 5, name)
		client.api.Switch(c.change)
		assert.Equal(t, c.want, client.answer(), name)
	}
}

func TestRemovalShiftsOffsets(t *testing.T) {
	client := connect(t, simulator.Behaviour{PageSize: 2, OffsetPaging: true})
	_, next := client.page(client.firstLink(time.Minute))

	assert.Equal(t, []simulator.Record{numbered(0)}, client.api.Remove(simulator.Is(numbered(0))))
	client.api.Add(numbered(5))

	assert.Equal(t, [][]int{{3, 4}, {5}}, client.allPages(next))
}

func TestQuotaRunsByTheServersClock(t *testing.T) {
	client := connect(t, simulator.Behaviour{Quota: simulator.Quota{Requests: 2, Pause: 2 * time.Hour}})
	for range 2 {
		assert.Equal(t, []string{"", "", "7200"}, []string{client.header("Retry-After"), client.header("Retry-After"), client.header("Retry-After")})
		client.api.MoveClock(time.Hour)
		assert.Equal(t, http.StatusTooManyRequests, client.status(client.firstLink(time.Minute)))
		client.api.MoveClock(time.Hour)
	}
}

func TestPoisonSpoilsOnlyItsPage(t *testing.T) {
	client := connect(t, simulator.Behaviour{PageSize: 2, Poison: simulator.Is(numbered(3))})

	_, next := client.page(client.firstLink(time.Minute))

	assert.Equal(t, http.StatusInternalServerError, client.status(next))
	assert.Equal(t, [][]int{{0, 1}, {2}}, client.allPages(client.firstLink(2*time.Second)))
}

func TestFaultsUnder200(t *testing.T) {
	client := connect(t, simulator.Behaviour{Errors: simulator.InErrors})
	client.api.Add(simulator.Published(monday.Add(5 * time.Second))...)
	client.api.Script(simulator.AuditAPI, simulator.BadEscape(), simulator.ErrorUnder200(simulator.AsNull), simulator.EmptyRecords(3))
	link := client.firstLink(time.Hour)

	assert.ErrorContains(t, json.Unmarshal([]byte(client.body(link)), new(json.RawMessage)), "escape")
	assert.Regexp(t, `^\{"data":null,.*"errors":\[\{"message":"the audit store.*"statusCode":500\}$`, client.body(link))
	assert.JSONEq(t, `{"data":[{},{},{}]}`, client.body(link))
	assert.True(t, json.Valid([]byte(client.body(link))))
}

func TestFormsOfLinkThatAreNoURLOfTheAPI(t *testing.T) {
	for form, want := range map[simulator.LinkForm]string{
		simulator.UnprefixedLink:   `"nextLink":"http://[\d.:]+/audit\?`,
		simulator.EscapedTokenLink: `"nextLink":"%2B%2F[\w%]+"`,
		simulator.RawTokenLink:     `"nextLink":"\+/[\w=]+"`,
		simulator.TokenMember:      `"skipToken":"\+/[\w=]+","nextLink":null`,
		simulator.UnknownLink:      `"continuationToken":"\+/[\w=]+","nextLink":null`,
	} {
		client := connect(t, simulator.Behaviour{PageSize: 3, Link: form, PageMembers: simulator.HarmlessMembers})
		body := client.body(client.firstLink(time.Minute))
		assert.Regexp(t, want, body)
		assert.True(t, json.Valid([]byte(body)))
		assert.NotRegexp(t, `Token"`, client.body(client.firstLink(time.Second)), "the last page")
	}
}

func TestRewriteChangesOldRecordsAsTheyAreSent(t *testing.T) {
	client := connect(t, simulator.Behaviour{})
	client.api.Remove(func(simulator.Record) bool { return true })
	client.api.Add(simulator.Record{At: monday, JSON: []byte(`{"a":"x"}`)}, simulator.Record{At: monday, JSON: []byte(`{"a":"y"}`)})
	for want, rewrite := range map[string]func(simulator.Record) simulator.Record{
		`{"a":"x"},{"a":"y"}`:             nil,
		`{"a":"x","b":1},{"a":"y","b":1}`: simulator.AddMember("b", "1"),
		`{"a":"z"},{"a":"y"}`:             simulator.RespellValue("a", "x", "z"),
	} {
		client.api.SetBehaviour(simulator.Behaviour{Rewrite: rewrite})
		assert.JSONEq(t, fmt.Sprintf(`{"nextLink":null,"data":[%s]}`, want), client.body(client.firstLink(time.Minute)))
	}
}

func TestClockShowsInTheDateAndMovesTheReach(t *testing.T) {
	client := connect(t, simulator.Behaviour{})
	client.api.SetClock(tuesday)
	client.api.SetBehaviour(simulator.Behaviour{Reach: 36 * time.Hour})
	assert.Contains(t, client.header("Date"), "Tue, 15 Oct 2024")
	assert.Len(t, client.answer(), 5)

	client.api.MoveClock(24 * time.Hour)
	assert.Contains(t, client.header("Date"), "Wed, 16 Oct 2024")
	assert.Empty(t, client.answer())

	client.api.SetBehaviour(simulator.Behaviour{NoDate: true})
	assert.Empty(t, client.header("Date"))
}

func TestTokenReplyInOddDress(t *testing.T) {
	api := start(t, simulator.Options{Behaviour: simulator.Behaviour{TokenBOM: true, TokenAsText: true}})

	response, err := http.PostForm(api.TokenURL(), secretForm())
	require.NoError(t, err)
	defer func() { _ = response.Body.Close() }()
	body, err := io.ReadAll(response.Body)

	require.NoError(t, err)
	assert.Contains(t, response.Header.Get("Content-Type"), "text/plain")
	assert.Contains(t, string(body), "\ufeff"+`{"access_token":`)
}
