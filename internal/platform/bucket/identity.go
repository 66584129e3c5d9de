package bucket

import (
	"context"
	"errors"
	"net/http"
	"os"
	"strings"

	"github.com/Azure/azure-sdk-for-go/sdk/azcore"
	"github.com/Azure/azure-sdk-for-go/sdk/azcore/policy"
	"github.com/Azure/azure-sdk-for-go/sdk/azidentity"
	"golang.org/x/oauth2"
	"golang.org/x/oauth2/clientcredentials"

	"auditshipper/internal/platform/transport"
)

// signInError is a failure to get credentials, before any request to the bucket.
type signInError struct{ cause, fix string }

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
		request := clientcredentials.Config{
			ClientID: s.clientID, ClientSecret: string(s.clientSecret),
			TokenURL: s.tokenURL, Scopes: options.Scopes, AuthStyle: oauth2.AuthStyleInParams,
		}
		token, err := request.Token(context.WithValue(ctx, oauth2.HTTPClient, client))
		if refused, ok := errors.AsType[*oauth2.RetrieveError](err); ok {
			description, _, _ := strings.Cut(refused.ErrorDescription, "Trace ID:")
			return azcore.AccessToken{}, &signInError{
				"the token service answered " + refused.Response.Status + " " + refused.ErrorCode + " " + description,
				s.naming("check {directory_id} and {client_id}, and that {client_secret} is the value, not the id, of a secret that has not expired"),
			}
		} else if err != nil {
			return azcore.AccessToken{}, &signInError{"no token: " + transport.DescribeHTTP(err, s.clientSecret), "it must reach " + s.tokenURL}
		}
		return azcore.AccessToken{Token: token.AccessToken, ExpiresOn: token.Expiry}, nil
	}, nil
}

// machineIdentity is that of a Kubernetes workload or a managed identity. Unlike
// the SDK's default chain, it never borrows a developer's login.
func machineIdentity() (_ identity, err error) {
	var source azcore.TokenCredential
	if os.Getenv("AZURE_FEDERATED_TOKEN_FILE") != "" {
		source, err = azidentity.NewWorkloadIdentityCredential(nil)
	} else if id := os.Getenv("AZURE_CLIENT_ID"); id != "" {
		source, err = azidentity.NewManagedIdentityCredential(&azidentity.ManagedIdentityCredentialOptions{ID: azidentity.ClientID(id)})
	} else {
		source, err = azidentity.NewManagedIdentityCredential(nil)
	}
	return func(ctx context.Context, options policy.TokenRequestOptions) (azcore.AccessToken, error) {
		token, err := source.GetToken(ctx, options)
		if err != nil {
			err = &signInError{"this machine offers no Azure identity: " + err.Error(), "assign one to it, or set other credentials"}
		}
		return token, err
	}, err
}
