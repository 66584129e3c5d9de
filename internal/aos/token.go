package aos

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"io"
	"net/http"
	"net/url"
	"strings"
	"time"

	"golang.org/x/oauth2"
	"golang.org/x/oauth2/clientcredentials"

	"auditshipper/internal/config/secret"
	"auditshipper/internal/config/setting"
)

// accessToken returns the cached token, unless it is stale or is the one that
// the API refused. The library's own cache can be neither cleared nor cancelled.
func (c *Client) accessToken(ctx context.Context, refused secret.Text) (secret.Text, error) {
	if err := c.tokenLock.Acquire(ctx, 1); err != nil {
		return "", err
	}
	defer c.tokenLock.Release(1)
	if isStale(c.token) || c.token.AccessToken == string(refused) {
		_, knewClock := c.clock.now()
		token, err := c.fetchTokenRenewing(ctx)
		if err != nil && KindOf(err) == TenantFailed && c.config.Credential().Certificate != nil && !knewClock && c.ClockSkew().Abs() > toleratedSkew {
			// The refusal has told the time, so the next assertion is dated right.
			token, err = c.fetchToken(ctx)
		}
		if err != nil {
			return "", err
		}
		c.token = token
	}
	return secret.Text(c.token.AccessToken), nil
}

// toleratedSkew is well within what an assertion allows for.
const toleratedSkew = 10 * time.Minute

// isStale goes by the monotonic clock, unlike the library's Token.Valid.
func isStale(token *oauth2.Token) bool {
	return token == nil || !token.Expiry.IsZero() && time.Until(token.Expiry) < 10*time.Second
}

func (c *Client) assertion() (string, error) {
	if now, known := c.clock.now(); known {
		return c.config.Credential().Certificate.assertionAt(now, c.config.ClientID, c.config.Endpoints.Token)
	}
	return c.config.Credential().Certificate.assertion(c.config.ClientID, c.config.Endpoints.Token)
}

func (c *Client) fetchToken(ctx context.Context) (*oauth2.Token, error) {
	request := clientcredentials.Config{
		TokenURL:  c.config.Endpoints.Token,
		Scopes:    []string{"audit.read.all"},
		AuthStyle: oauth2.AuthStyleInParams,
	}
	credential := c.config.Credential().Secret
	if c.config.Credential().Certificate == nil {
		request.ClientID, request.ClientSecret = c.config.ClientID, string(credential)
	} else {
		assertion, err := c.assertion()
		if err != nil {
			return nil, failure(TenantFailed, "cannot sign with the certificate: %w", err)
		}
		credential = secret.Text(assertion)
		request.EndpointParams = url.Values{
			"client_assertion_type": {"urn:ietf:params:oauth:client-assertion-type:jwt-bearer"},
			"client_assertion":      {assertion},
		}
	}

	ctx, done, err := c.beginRequest(ctx)
	if err != nil {
		return nil, err
	}
	defer done()
	lenient := *c.http
	lenient.Transport = plainJSON{lenient.Transport}
	token, err := request.Token(context.WithValue(ctx, oauth2.HTTPClient, &lenient))
	if refused, ok := errors.AsType[*oauth2.RetrieveError](err); ok {
		failed := c.tokenRefusal(refused, credential)
		failed.Status = refused.Response.StatusCode
		if failed.Status == http.StatusTooManyRequests {
			failed.blame = blameQuota
		}
		return nil, c.honourRetryAfter(refused.Response.Header, failed)
	}
	if errors.Is(ctx.Err(), context.DeadlineExceeded) {
		c.turns.observe(ctx.Err())
	}
	if err != nil {
		return nil, connectionFailure("the token service", err, credential)
	}
	return token, nil
}

// tokenRefusal leaves out the library's own text, which quotes the whole reply.
func (c *Client) tokenRefusal(refused *oauth2.RetrieveError, credential secret.Text) *Error {
	status := refused.Response.StatusCode
	answer := statusLine(status)
	if reason := strings.TrimSpace(refused.ErrorCode + " " + refused.ErrorDescription); reason != "" {
		answer += ": " + secret.Quotable(reason, credential)
	}
	if reason, _ := explanation(refused.Body, credential); reason != "" && refused.ErrorDescription == "" {
		answer = statusLine(status) + reason
	}
	certificate := c.config.Credential().Certificate
	now, _ := c.clock.now()
	var advice string
	switch {
	case isTransient(status):
		return failure(Transient, "the token service answered %s", answer)
	case refused.ErrorCode == "invalid_scope" || status == http.StatusForbidden:
		advice = "grant the app the audit.read.all permission of AvePoint Online Services"
	case refused.ErrorCode == "" && status != http.StatusBadRequest && status != http.StatusUnauthorized:
		advice = "check region or token_url; redirects are not followed"
	case certificate == nil && credential.Warning() != "":
		advice = "the client secret " + credential.Warning()
	case certificate == nil:
		advice = "check client_id, client_secret and region; an expired secret is renewed under Administration > App registrations"
	case now.After(certificate.Expiry()):
		advice = "the certificate expired on " + certificate.Expiry().Format(time.DateOnly) + ", so upload a new one under Administration > App registrations"
	default:
		advice = "check client_id, region and this machine's clock, and that this certificate is uploaded to the app"
	}
	return failure(TenantFailed, "the token service answered %s; %s", answer, advice)
}

// plainJSON relabels and re-encodes a token reply that is JSON. The library
// would read text/plain as a form, and stumble over a byte-order mark.
type plainJSON struct{ next http.RoundTripper }

func (p plainJSON) RoundTrip(request *http.Request) (*http.Response, error) {
	reply, err := p.next.RoundTrip(request)
	if err != nil {
		return nil, err
	}
	body, err := io.ReadAll(io.LimitReader(reply.Body, 1<<20))
	_ = reply.Body.Close()
	if err != nil {
		return nil, err
	}
	if text, err := setting.DecodeText(body); err == nil && json.Valid([]byte(text)) {
		body = []byte(text)
		reply.Header.Set("Content-Type", "application/json")
	}
	reply.Body, reply.ContentLength = io.NopCloser(bytes.NewReader(body)), int64(len(body))
	return reply, nil
}
