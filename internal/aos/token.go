package aos

import (
	"context"
	"errors"
	"net/http"
	"net/url"
	"strings"
	"time"

	"golang.org/x/oauth2"
	"golang.org/x/oauth2/clientcredentials"

	"auditshipper/internal/secret"
)

// accessToken returns the cached token, unless it is stale or is the one that
// the API refused. The library's own cache can be neither cleared nor cancelled.
func (c *Client) accessToken(ctx context.Context, refused secret.Text) (secret.Text, error) {
	if err := c.tokenLock.Acquire(ctx, 1); err != nil {
		return "", err
	}
	defer c.tokenLock.Release(1)
	if !c.token.Valid() || c.token.AccessToken == string(refused) {
		token, err := c.fetchToken(ctx)
		if err != nil {
			return "", err
		}
		c.token = token
	}
	return secret.Text(c.token.AccessToken), nil
}

func (c *Client) fetchToken(ctx context.Context) (*oauth2.Token, error) {
	request := clientcredentials.Config{
		TokenURL:  c.config.Endpoints.Token,
		Scopes:    []string{"audit.read.all"},
		AuthStyle: oauth2.AuthStyleInParams,
	}
	credential := c.config.ClientSecret
	if c.config.Certificate == nil {
		request.ClientID, request.ClientSecret = c.config.ClientID, string(credential)
	} else {
		assertion, err := c.config.Certificate.assertion(c.config.ClientID, request.TokenURL)
		if err != nil {
			return nil, failure(TenantFailed, "cannot sign with certificate_file: %w", err)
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
	token, err := request.Token(context.WithValue(ctx, oauth2.HTTPClient, c.http))
	if refused, ok := errors.AsType[*oauth2.RetrieveError](err); ok {
		c.honourRetryAfter(refused.Response.Header)
		return nil, c.tokenRefusal(refused, credential)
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
	certificate := c.config.Certificate
	var advice string
	switch {
	case isTransient(status):
		return failure(Transient, "the token service answered %s", answer)
	case refused.ErrorCode == "invalid_scope" || status == http.StatusForbidden:
		advice = "grant the app the audit.read.all permission of AvePoint Online Services"
	case refused.ErrorCode == "" && status != http.StatusBadRequest && status != http.StatusUnauthorized:
		advice = "check region or token_url; redirects are not followed"
	case certificate == nil:
		advice = "check client_id, client_secret and region; an expired secret is renewed under Administration > App registrations"
	case time.Now().After(certificate.Expiry()):
		advice = "the certificate expired on " + certificate.Expiry().Format(time.DateOnly) + ", so upload a new one under Administration > App registrations"
	default:
		advice = "check client_id, region and this machine's clock, and that this certificate is uploaded to the app"
	}
	return failure(TenantFailed, "the token service answered %s; %s", answer, advice)
}
