package aos

import (
	"net/http"
	"net/url"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"auditshipper/internal/aos/simulator"
)

func TestEveryFormOfLinkIsFollowedAtOnce(t *testing.T) {
	t.Parallel()
	for form, want := range map[simulator.LinkForm]LinkForm{
		simulator.AbsoluteLink: URLLink, simulator.UnprefixedLink: URLLink, simulator.RootedLink: PathLink, simulator.RelativeLink: PathLink,
		simulator.QueryLink: QueryLink, simulator.EscapedTokenLink: TokenLink, simulator.RawTokenLink: TokenLink, simulator.TokenMember: MemberLink,
	} {
		pages, err := newRig(t, simulator.Behaviour{PageSize: 3, Link: form}).read(1, 0)
		require.NoError(t, err, form)
		assert.Equal(t, 10, countRecords(pages), form)
		assert.Equal(t, want, pages[0].Link, form)
		assert.Empty(t, pages[3].Link, form)
	}
}

func TestTokenArrivesAsItWasMeant(t *testing.T) {
	first, err := url.Parse("https://api.example/gateway/aos/audit?startTime=1")
	require.NoError(t, err)
	for link, token := range map[string]string{
		"MTAw":                                   "MTAw",
		"100":                                    "100",
		"/a+b/c==":                               "/a+b/c==",
		"//8=":                                   "//8=",
		"%2Fa%2bb%3D":                            "/a+b=",
		"/a%2Bb%3D":                              "/a+b=",
		"50%":                                    "50%",
		`{"token":"+RID:~a/b==#RT:1&x"}`:         `{"token":"+RID:~a/b==#RT:1&x"}`,
		"skipToken=a%2Bb":                        "a+b",
		"/audit?skipToken=a":                     "a",
		"/aos/audit?skipToken=a":                 "a",
		"https://api.example/Audit/?skipToken=a": "a",
	} {
		next, err := follow(first, first, link)
		require.NoError(t, err, link)
		assert.Equal(t, "https://api.example/gateway/aos/audit?skipToken="+url.QueryEscape(token)+"&startTime=1", next.String(), link)
	}
}

func TestLinkToAPathThatDoesNotExistFallsBackToOurs(t *testing.T) {
	t.Parallel()
	r := newRig(t, simulator.Behaviour{})
	r.api.SetBehaviour(simulator.Behaviour{PageSize: 3, LinkOrigin: r.api.URL() + "/inner/aos/audit/list?from="})

	pages, err := r.read(1, 0)

	require.NoError(t, err)
	assert.Equal(t, 10, countRecords(pages))
}

func TestTokenMemberThatRepeatsTheRequests(t *testing.T) {
	t.Parallel()
	// A made-up token would be refused, so every page is scripted.
	read := func(firstPage string) error {
		r := newRig(t, simulator.Behaviour{})
		r.api.Script(simulator.AuditAPI, simulator.Body(http.StatusOK, firstPage), simulator.Body(http.StatusOK, `{"data":[2],"skipToken":"a"}`))
		_, err := r.read(1, 0)
		return err
	}
	require.NoError(t, read(`{"data":[1],"nextLink":"?skipToken=a"}`), "beside links it is an echo")
	require.ErrorContains(t, read(`{"data":[1],"skipToken":"a"}`), "would never end")
}
