package sentinel

import (
	"context"
	"errors"
	"fmt"
	"net/http"

	"auditshipper/internal/config/secret"
	"auditshipper/internal/platform/entra"
	"auditshipper/internal/sinks"
)

// accessToken returns the cached token while that is valid.
func (a *api) accessToken(ctx context.Context) (secret.Text, error) {
	if a.token.Valid() {
		return secret.Text(a.token.AccessToken), nil
	}
	limited, cancel := context.WithTimeout(ctx, a.http.Timeout)
	defer cancel()
	token, err := a.app.NewToken(limited, a.client.HTTP, a.scope)
	refusal, refused := errors.AsType[*entra.Refusal](err)
	switch {
	case err == nil:
		a.token = token
		return secret.Text(token.AccessToken), nil
	case refused:
		return "", explainSignIn(refusal)
	case ctx.Err() != nil:
		return "", context.Cause(ctx)
	case limited.Err() != nil:
		return "", fmt.Errorf("no token within the timeout of %s; check that %s can be reached", a.http.Timeout, a.app.TokenURL)
	}
	return "", fmt.Errorf("no token from %s: %s", a.app.TokenURL, a.client.Describe(err))
}

// explainSignIn adds the fix. It never blames an event, whatever the status.
func explainSignIn(refusal *entra.Refusal) error {
	var err error
	switch {
	case refusal.Status >= 500 || refusal.Status == http.StatusTooManyRequests:
		err = refusal
	case refusal.Code == "invalid_client":
		err = fmt.Errorf("%w; set client_secret to the value, not the id, of a secret that has not expired, and check client_id", refusal)
	default:
		err = fmt.Errorf("%w; check client_id, cloud, and directory_id or token_url", refusal)
	}
	if refusal.Pause > 0 {
		return &sinks.Throttled{Pause: refusal.Pause, Cause: err}
	}
	return err
}
