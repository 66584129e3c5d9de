package aos

import (
	"context"
	"errors"

	"golang.org/x/oauth2"

	"auditshipper/internal/config/secret"
)

// Credential is how an app proves itself: by Certificate, or where that is nil by Secret.
type Credential struct {
	Secret      secret.Text
	Certificate *Certificate
}

// Credential returns the one in use, which is the config's until it is renewed.
func (c Config) Credential() *Credential {
	if c.Renewal != nil {
		return c.Renewal.Current()
	}
	return &Credential{c.ClientSecret, c.Certificate}
}

// fetchTokenRenewing reads the credential again after a refusal, and not
// before: a new secret may be in its file or store before the token service knows it.
func (c *Client) fetchTokenRenewing(ctx context.Context) (*oauth2.Token, error) {
	used := c.config.Credential()
	token, err := c.fetchToken(ctx)
	if err == nil || KindOf(err) != TenantFailed || c.config.Renewal == nil {
		return token, err
	}
	latest, unusable := c.config.Renewal.RenewAfterFailure(ctx)
	if latest == used {
		// Callers keep only the *Error, so what wrapped it would be lost.
		if refusal, ok := errors.AsType[*Error](err); ok {
			refusal.cause = secret.WithUnusableRenewal(refusal.cause, unusable)
		}
		return nil, err
	}
	c.log.Info("the credential was refused and has changed since it was read, so the tenant now uses the new one")
	return c.fetchToken(ctx)
}
