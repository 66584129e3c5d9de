package entra_test

import (
	"fmt"
	"net/http"
	"net/http/httptest"
	"sync/atomic"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"golang.org/x/oauth2"

	"auditshipper/internal/platform/entra"
)

// signIn asks a token service on loopback, and requires that it is asked once.
func signIn(t *testing.T, answer http.HandlerFunc) (*oauth2.Token, error) {
	var requests atomic.Int32
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		requests.Add(1)
		w.Header().Set("Content-Type", "application/json")
		answer(w, r)
	}))
	defer server.Close()
	app := entra.App{TokenURL: server.URL, ClientID: "app", ClientSecret: "app~secret"}
	token, err := app.NewToken(t.Context(), server.Client(), "scope/.default")
	require.EqualValues(t, 1, requests.Load())
	return token, err
}

func TestTheSecretGoesInTheForm(t *testing.T) {
	token, err := signIn(t, func(w http.ResponseWriter, r *http.Request) {
		assert.NoError(t, r.ParseForm())
		assert.Equal(t, "client_id=app&client_secret=app~secret&grant_type=client_credentials&scope=scope%2F.default", r.PostForm.Encode())
		fmt.Fprint(w, `{"access_token":"granted","expires_in":3600}`)
	})
	require.NoError(t, err)
	assert.Equal(t, "granted", token.AccessToken)
	assert.WithinDuration(t, time.Now().Add(time.Hour), token.Expiry, time.Minute)
}

func TestARefusalHoldsNeitherTheSecretNorTheTrace(t *testing.T) {
	_, err := signIn(t, func(w http.ResponseWriter, _ *http.Request) {
		w.Header().Set("Retry-After", "7")
		w.WriteHeader(http.StatusUnauthorized)
		fmt.Fprint(w, `{"error":"invalid_client","error_description":"not app~secret\r\nTrace ID: 1"}`)
	})
	var refusal *entra.Refusal
	require.ErrorAs(t, err, &refusal)
	assert.EqualError(t, err, "the token service answered 401 Unauthorized: invalid_client not [redacted]")
	assert.Equal(t, "invalid_client", refusal.Code)
	assert.Equal(t, 7*time.Second, refusal.Pause)
}

func TestAReplyWithoutATokenIsAnErrorButNoRefusal(t *testing.T) {
	_, err := signIn(t, func(w http.ResponseWriter, _ *http.Request) { fmt.Fprint(w, `{}`) })
	require.Error(t, err)
	assert.NotErrorAs(t, err, new(*entra.Refusal))
}

func TestADirectoryIsOneSegmentOfTheURL(t *testing.T) {
	for text, want := range map[string]bool{"contoso.example": true, "0a-1b": true, "": false, "..": false, "a/b": false, "a?b": false} {
		assert.Equal(t, want, entra.IsDirectory(text), text)
	}
}
