package simulator

import (
	"crypto/sha1" // The vendor names keys by their SHA-1 thumbprint.
	"encoding/base64"
	"errors"
	"fmt"
	"time"

	"github.com/golang-jwt/jwt/v5"
)

const assertionType = "urn:ietf:params:oauth:client-assertion-type:jwt-bearer"

// checkAssertion returns the client id that a request's JWT claims. It allows
// no leeway for clocks, which is the strictest that the real service can be.
func (x *exchange) checkAssertion() (string, error) {
	form := x.incoming.PostForm
	assertion := form.Get("client_assertion")
	var claims jwt.RegisteredClaims
	_, err := jwt.ParseWithClaims(assertion, &claims, x.verificationKey,
		jwt.WithValidMethods([]string{"RS256"}),
		jwt.WithAudience(x.server.TokenURL()),
		jwt.WithExpirationRequired(),
		jwt.WithTimeFunc(x.behaviour.now))
	switch {
	case err != nil:
	case form.Get("client_assertion_type") != assertionType:
		err = errors.New("wrong client_assertion_type")
	case form.Has("client_secret"):
		err = errors.New("send a secret or an assertion, not both")
	case claims.Subject != claims.Issuer || form.Has("client_id") && form.Get("client_id") != claims.Issuer:
		err = errors.New("iss and sub must be the client id")
	case claims.NotBefore == nil || claims.ExpiresAt.Sub(claims.NotBefore.Time) > time.Hour:
		err = errors.New("exp must be at most an hour after nbf")
	case claims.ID == "" || !x.server.tokens.spend(claims.ID, assertion):
		err = errors.New("jti must be new each time")
	}
	return claims.Issuer, err
}

// verificationKey is a jwt.Keyfunc.
func (x *exchange) verificationKey(token *jwt.Token) (any, error) {
	certificate := x.server.options.Certificate
	if certificate == nil {
		return nil, errors.New("the app has no certificate")
	}
	thumbprint := sha1.Sum(certificate.Raw) // See the import.
	if token.Header["kid"] != fmt.Sprintf("%X", thumbprint) ||
		token.Header["x5t"] != base64.RawURLEncoding.EncodeToString(thumbprint[:]) {
		return nil, errors.New("kid and x5t must be the thumbprint of the app's certificate")
	}
	return certificate.PublicKey, nil
}
