package simulator_test

import (
	"crypto/rand"
	"crypto/rsa"
	"crypto/sha1" // The vendor names keys by their SHA-1 thumbprint.
	"crypto/x509"
	"encoding/base64"
	"encoding/json"
	"fmt"
	"net/http"
	"net/url"
	"testing"
	"time"

	"github.com/golang-jwt/jwt/v5"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"auditshipper/internal/aos/simulator"
)

func start(t *testing.T, options simulator.Options) *simulator.Server {
	t.Helper()
	api, err := simulator.Start(options)
	require.NoError(t, err)
	t.Cleanup(api.Close)
	return api
}

func secretForm() url.Values {
	return url.Values{
		"grant_type":    {"client_credentials"},
		"scope":         {"audit.read.all"},
		"client_id":     {simulator.DefaultClientID},
		"client_secret": {simulator.DefaultClientSecret},
	}
}

func askForToken(t *testing.T, api *simulator.Server, form url.Values) (token, refusal string) {
	t.Helper()
	response, err := http.PostForm(api.TokenURL(), form)
	require.NoError(t, err)
	defer func() { _ = response.Body.Close() }()
	var answer struct {
		Token   string `json:"access_token"`
		Refusal string `json:"error"`
	}
	require.NoError(t, json.NewDecoder(response.Body).Decode(&answer))
	return answer.Token, answer.Refusal
}

func TestEachPartOfASecretFormIsChecked(t *testing.T) {
	api := start(t, simulator.Options{})
	for field, want := range map[string]string{
		"grant_type":    "unsupported_grant_type",
		"scope":         "invalid_scope",
		"client_id":     "invalid_client",
		"client_secret": "invalid_client",
	} {
		form := secretForm()
		form.Set(field, "wrong")
		_, refusal := askForToken(t, api, form)
		assert.Equal(t, want, refusal, field)
	}
}

func TestEachPartOfAnAssertionIsChecked(t *testing.T) {
	key, err := rsa.GenerateKey(rand.Reader, 2048)
	require.NoError(t, err)
	certificate := &x509.Certificate{Raw: []byte("only hashed"), PublicKey: key.Public()}
	thumbprint := sha1.Sum(certificate.Raw) // See the import.
	api := start(t, simulator.Options{Certificate: certificate})

	type spoiler func(*jwt.Token, *jwt.RegisteredClaims)
	accepts := func(jti string, spoil spoiler) bool {
		claims := &jwt.RegisteredClaims{
			Issuer:    simulator.DefaultClientID,
			Subject:   simulator.DefaultClientID,
			Audience:  jwt.ClaimStrings{api.TokenURL()},
			ID:        jti,
			NotBefore: jwt.NewNumericDate(time.Now()),
		}
		claims.ExpiresAt = jwt.NewNumericDate(claims.NotBefore.Add(time.Hour))
		token := jwt.NewWithClaims(jwt.SigningMethodRS256, claims)
		token.Header["kid"] = fmt.Sprintf("%X", thumbprint)
		token.Header["x5t"] = base64.RawURLEncoding.EncodeToString(thumbprint[:])
		spoil(token, claims)
		assertion, err := token.SignedString(key)
		require.NoError(t, err)
		_, refusal := askForToken(t, api, url.Values{
			"grant_type":            {"client_credentials"},
			"scope":                 {"audit.read.all"},
			"client_assertion_type": {"urn:ietf:params:oauth:client-assertion-type:jwt-bearer"},
			"client_assertion":      {assertion},
		})
		return refusal == ""
	}

	require.True(t, accepts("spent", func(*jwt.Token, *jwt.RegisteredClaims) {}))
	for name, spoil := range map[string]spoiler{
		"jti": func(_ *jwt.Token, c *jwt.RegisteredClaims) { c.ID = "spent" },
		"sub": func(_ *jwt.Token, c *jwt.RegisteredClaims) { c.Subject = "other" },
		"aud": func(_ *jwt.Token, c *jwt.RegisteredClaims) { c.Audience = jwt.ClaimStrings{api.URL()} },
		"nbf": func(_ *jwt.Token, c *jwt.RegisteredClaims) { c.NotBefore.Time = c.NotBefore.Add(time.Minute) },
		"exp": func(_ *jwt.Token, c *jwt.RegisteredClaims) { c.ExpiresAt.Time = c.ExpiresAt.Add(time.Minute) },
		"kid": func(token *jwt.Token, _ *jwt.RegisteredClaims) { token.Header["kid"] = fmt.Sprintf("%x", thumbprint) },
		"x5t": func(token *jwt.Token, _ *jwt.RegisteredClaims) { delete(token.Header, "x5t") },
	} {
		assert.False(t, accepts(name, spoil), name)
	}
}
