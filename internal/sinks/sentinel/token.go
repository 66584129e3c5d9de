package sentinel

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"strings"

	"golang.org/x/oauth2"
	"golang.org/x/oauth2/clientcredentials"

	"auditshipper/internal/config/secret"
	"auditshipper/internal/platform/transport"
	"auditshipper/internal/sinks"
)

// accessToken keeps its own token, since the library's cache can be neither
// cleared nor cancelled.
func (a *api) accessToken(ctx context.Context) (secret.Text, error) {
	if !a.token.Valid() {
		request := clientcredentials.Config{
			ClientID: a.clientID, ClientSecret: string(a.clientSecret),
			TokenURL: a.tokenURL, Scopes: []string{a.scope}, AuthStyle: oauth2.AuthStyleInParams,
		}
		limited, cancel := context.WithTimeout(ctx, a.http.Timeout)
		defer cancel()
		token, err := request.Token(context.WithValue(limited, oauth2.HTTPClient, a.client.HTTP))
		switch refused, isRefusal := errors.AsType[*oauth2.RetrieveError](err); {
		case err == nil:
			a.token = token
		case isRefusal:
			return "", a.tokenRefusal(refused)
		case ctx.Err() != nil:
			return "", context.Cause(ctx)
		case limited.Err() != nil:
			return "", fmt.Errorf("no token within the timeout of %s; check that %s can be reached", a.http.Timeout, a.tokenURL)
		default:
			return "", fmt.Errorf("no token from %s: %s", a.tokenURL, a.client.Describe(err))
		}
	}
	return secret.Text(a.token.AccessToken), nil
}

// tokenRefusal never blames an event, whatever the status.
func (a *api) tokenRefusal(refused *oauth2.RetrieveError) error {
	status := refused.Response.StatusCode
	text := fmt.Sprintf("the token service answered %d %s", status, http.StatusText(status))
	// The trace that follows differs each time, and would make every retry news.
	description, _, _ := strings.Cut(refused.ErrorDescription, "Trace ID:")
	if reason := a.client.Quote(refused.ErrorCode + " " + description); reason != "" {
		text += ": " + reason
	}
	switch {
	case status >= 500 || status == http.StatusTooManyRequests:
	case refused.ErrorCode == "invalid_client":
		text += "; set client_secret to the value, not the id, of a secret that has not expired, and check client_id"
	default:
		text += "; check client_id, cloud, and directory_id or token_url"
	}
	if pause := transport.RetryAfter(refused.Response.Header); pause > 0 {
		return &sinks.Throttled{Pause: pause, Cause: errors.New(text)}
	}
	return errors.New(text)
}
