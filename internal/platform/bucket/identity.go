package bucket

import (
	"context"
	"errors"
	"net/http"

	"github.com/Azure/azure-sdk-for-go/sdk/azcore"
	"github.com/Azure/azure-sdk-for-go/sdk/azcore/policy"

	"auditshipper/internal/platform/entra"
)

// signInError is a failure to get credentials, before any request to the bucket.
type signInError struct {
	kind       Kind
	cause, fix string
}

func (e *signInError) Error() string { return e.cause }

// identity gets a new token at each call. The SDK keeps it until it is refused or old.
type identity func(context.Context, policy.TokenRequestOptions) (azcore.AccessToken, error)

func (i identity) GetToken(ctx context.Context, options policy.TokenRequestOptions) (azcore.AccessToken, error) {
	return i(ctx, options)
}

func newIdentity(s Settings, client *http.Client) (identity, error) {
	if s.ambient {
		return machineIdentity()
	}
	return func(ctx context.Context, options policy.TokenRequestOptions) (azcore.AccessToken, error) {
		token, err := s.app.NewToken(ctx, client, options.Scopes...)
		if refusal, ok := errors.AsType[*entra.Refusal](err); ok {
			const fix = "check {directory_id} and {client_id}, and that {client_secret} is the value, not the id, of a secret that has not expired"
			return azcore.AccessToken{}, &signInError{Other, refusal.Error(), s.nameKeys(fix)}
		}
		if err != nil {
			return azcore.AccessToken{}, &signInError{kindOfNetworkFailure(err), "no token: " + s.describe(err), "it must reach " + s.app.TokenURL}
		}
		return azcore.AccessToken{Token: token.AccessToken, ExpiresOn: token.Expiry}, nil
	}, nil
}

func machineIdentity() (identity, error) {
	machine, err := entra.MachineIdentity()
	if err != nil {
		return nil, err
	}
	return func(ctx context.Context, options policy.TokenRequestOptions) (azcore.AccessToken, error) {
		token, err := machine.GetToken(ctx, options)
		if err != nil {
			err = &signInError{Other, "this machine offers no Azure identity: " + err.Error(), "assign one to it, or set other credentials"}
		}
		return token, err
	}, nil
}
