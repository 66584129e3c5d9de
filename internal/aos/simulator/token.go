package simulator

import (
	"cmp"
	"crypto/rand"
	"errors"
	"fmt"
	"maps"
	"math"
	"net/http"
	"slices"
	"sync"
	"time"
)

const auditScope = "audit.read.all"

func (s *Server) serveToken(w http.ResponseWriter, r *http.Request) {
	x := s.newExchange(TokenService, w, r)
	// A form that cannot be read is an empty one, which is refused below.
	_ = r.ParseForm()
	var refusal error
	x.request.ClientID, refusal = x.authenticate()
	x.answer = func() reply {
		switch {
		case r.PostForm.Get("grant_type") != "client_credentials":
			return tokenError(http.StatusBadRequest, "unsupported_grant_type", "use client_credentials")
		case refusal != nil:
			return tokenError(http.StatusBadRequest, "invalid_client", refusal.Error())
		case r.PostForm.Get("scope") != auditScope:
			return tokenError(http.StatusBadRequest, "invalid_scope", "use "+auditScope)
		}
		lifetime := cmp.Or(x.behaviour.TokenLifetime, time.Hour)
		return reply{status: http.StatusOK, body: fmt.Appendf(nil,
			`{"access_token":%q,"expires_in":%.0f,"token_type":"Bearer","scope":%q}`,
			s.tokens.issue(x.request.ClientID, lifetime), math.Ceil(lifetime.Seconds()), auditScope)}
	}
	x.complete()
}

// authenticate returns who the client claims to be, and why it is refused if it is.
func (x *exchange) authenticate() (clientID string, err error) {
	form, options := x.incoming.PostForm, x.server.options
	clientID = form.Get("client_id")
	switch {
	case x.incoming.Header.Get("Authorization") != "":
		err = errors.New("credentials belong in the body")
	case form.Has("client_assertion"):
		clientID, err = x.checkAssertion()
	case form.Get("client_secret") != options.ClientSecret:
		err = errors.New("wrong client secret")
	}
	if err == nil && (clientID == "" || clientID != options.ClientID && !options.AnyClientID) {
		err = errors.New("unknown client id")
	}
	return clientID, err
}

func (x *exchange) dressTokenReply(r reply) reply {
	if x.behaviour.TokenAsText {
		x.writer.Header().Set("Content-Type", "text/plain; charset=utf-8")
	}
	if x.behaviour.TokenBOM {
		r.body = append([]byte("\ufeff"), r.body...)
	}
	return r
}

func tokenError(status int, code, description string) reply {
	return reply{status: status, body: fmt.Appendf(nil, `{"error":%q,"error_description":%s}`, code, quote(description))}
}

// RevokeTokens makes the API refuse every access token issued so far.
func (s *Server) RevokeTokens() {
	s.tokens.mu.Lock()
	defer s.tokens.mu.Unlock()
	for token := range s.tokens.grants {
		s.tokens.grants[token] = grant{}
	}
}

// Secrets returns all that a client must keep out of its logs: the client
// secret, each access token issued and each assertion accepted.
func (s *Server) Secrets() []string {
	s.tokens.mu.Lock()
	defer s.tokens.mu.Unlock()
	secrets := slices.AppendSeq([]string{s.options.ClientSecret}, maps.Keys(s.tokens.grants))
	return slices.AppendSeq(secrets, maps.Values(s.tokens.assertions))
}

type grant struct {
	clientID string
	expires  time.Time
}

type tokenTable struct {
	mu         sync.Mutex
	grants     map[string]grant  // by access token
	assertions map[string]string // by jti
}

func (t *tokenTable) issue(clientID string, lifetime time.Duration) string {
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.grants == nil {
		t.grants = map[string]grant{}
	}
	token := "simulated." + rand.Text()
	t.grants[token] = grant{clientID: clientID, expires: time.Now().Add(lifetime)}
	return token
}

func (t *tokenTable) owner(token string) (clientID string, valid bool) {
	t.mu.Lock()
	defer t.mu.Unlock()
	g := t.grants[token]
	return g.clientID, time.Now().Before(g.expires)
}

// spend reports false if an assertion with this jti came before.
func (t *tokenTable) spend(jti, assertion string) bool {
	t.mu.Lock()
	defer t.mu.Unlock()
	if _, spent := t.assertions[jti]; spent {
		return false
	}
	if t.assertions == nil {
		t.assertions = map[string]string{}
	}
	t.assertions[jti] = assertion
	return true
}
