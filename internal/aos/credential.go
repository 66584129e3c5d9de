package aos

import (
	"context"

	"golang.org/x/oauth2"

	"auditshipper/internal/config/secret"
)

// Credential is how an app proves itself: by Certificate, or where that is nil by Secret.
type Credential struct {
	Secret      secret.Text
	Certificate *Certificate
}

// Credential returns the one in use, which is the config's until its file is renewed.
func (c Config) Credential() *Credential {
	if c.Renewal != nil {
		return c.Renewal.Current()
	}
	return &Credential{c.ClientSecret, c.Certificate}
}

// fetchTokenRenewing reads the credential's files again after a refusal, and not
// before: a new secret may be on disk before the token service knows it.
func (c *Client) fetchTokenRenewing(ctx context.Context) (*oauth2.Token, error) {
	used := c.config.Credential()
	token, err := c.fetchToken(ctx)
	if err == nil || KindOf(err) != TenantFailed || c.config.Renewal == nil {
		return token, err
	}
	latest, unusable := c.config.Renewal.Renew()
	if latest == used {
		return nil, secret.WithUnusableRenewal(err, unusable)
	}
	c.log.Info("the credential was refused and its file has changed, so the tenant now uses the new one")
	return c.fetchToken(ctx)
}
