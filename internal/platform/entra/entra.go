// Package entra signs in to Microsoft Entra ID, as an app with a secret or as
// the machine that the program runs on.
package entra

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"regexp"
	"strings"
	"time"

	"golang.org/x/oauth2"
	"golang.org/x/oauth2/clientcredentials"

	"auditshipper/internal/config/secret"
	"auditshipper/internal/platform/transport"
)

// Cloud is the login host of one of Azure's clouds. Each has its own accounts and tokens.
type Cloud string

// The clouds.
const (
	Public Cloud = "login.microsoftonline.com"
	USGov  Cloud = "login.microsoftonline.us"
	China  Cloud = "login.partner.microsoftonline.cn"
)

// TokenURL returns the address of a directory's token service.
func (c Cloud) TokenURL(directory string) string {
	return "https://" + string(c) + "/" + directory + "/oauth2/v2.0/token"
}

var directorySyntax = regexp.MustCompile(`^[A-Za-z0-9][A-Za-z0-9.-]*$`)

// IsDirectory reports whether the text can be a directory's id or domain, and so is safe in a URL.
func IsDirectory(text string) bool { return directorySyntax.MatchString(text) }

// App is an app registration that has a client secret.
type App struct {
	TokenURL, ClientID string
	ClientSecret       secret.Text
}

// NewToken makes one request to the token service, and caches nothing.
//
// If the service says no, the error is a *Refusal. Any other error may hold the
// secret, so pass it through transport.DescribeHTTP before showing it.
func (a App) NewToken(ctx context.Context, client *http.Client, scopes ...string) (*oauth2.Token, error) {
	request := clientcredentials.Config{
		ClientID: a.ClientID, ClientSecret: string(a.ClientSecret),
		TokenURL: a.TokenURL, Scopes: scopes, AuthStyle: oauth2.AuthStyleInParams,
	}
	token, err := request.Token(context.WithValue(ctx, oauth2.HTTPClient, client))
	refused, ok := errors.AsType[*oauth2.RetrieveError](err)
	if !ok {
		return token, err
	}
	// The trace id differs each time, so every retry would be logged as a new failure.
	description, _, _ := strings.Cut(refused.ErrorDescription, "Trace ID:")
	return nil, &Refusal{
		Status: refused.Response.StatusCode,
		Code:   refused.ErrorCode,
		Pause:  transport.RetryAfter(refused.Response.Header),
		reason: secret.Quotable(refused.ErrorCode+" "+description, a.ClientSecret),
	}
}

// Refusal is an error reply of the token service. Its text holds no secret.
type Refusal struct {
	Status int
	// Code is the OAuth error code, such as invalid_client.
	Code string
	// Pause is how long the service asked us to wait, or 0.
	Pause time.Duration

	reason string
}

func (r *Refusal) Error() string {
	text := fmt.Sprintf("the token service answered %d %s", r.Status, http.StatusText(r.Status))
	if r.reason != "" {
		text += ": " + r.reason
	}
	return text
}
