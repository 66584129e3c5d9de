package bucket

import (
	"bytes"
	"cmp"
	"context"
	"encoding/xml"
	"errors"
	"io"
	"net/http"
	"strings"

	"github.com/Azure/azure-sdk-for-go/sdk/azcore"
	"github.com/Azure/azure-sdk-for-go/sdk/azcore/policy"
	"github.com/Azure/azure-sdk-for-go/sdk/azcore/runtime"
	"github.com/Azure/azure-sdk-for-go/sdk/azcore/streaming"
	"github.com/Azure/azure-sdk-for-go/sdk/storage/azblob/blob"
	"github.com/Azure/azure-sdk-for-go/sdk/storage/azblob/blockblob"
	"github.com/Azure/azure-sdk-for-go/sdk/storage/azblob/container"
)

type azureService struct {
	client *container.Client
	// hasVersions is false for an API so old that it would refuse a listing of versions.
	hasVersions bool
}

const (
	versionHeader        = "x-ms-version"
	firstAPIWithVersions = "2019-12-12"
)

// apiVersion replaces the SDK's own version in each request, before that is signed.
type apiVersion string

func (v apiVersion) Do(request *policy.Request) (*http.Response, error) {
	// The SDK spells the name in lower case, so Set would add a second header.
	request.Raw().Header[versionHeader] = []string{string(v)}
	return request.Next()
}

func newAzure(s Settings, httpClient *http.Client) (service, error) {
	options := &container.ClientOptions{ClientOptions: policy.ClientOptions{
		Transport: httpClient, Retry: policy.RetryOptions{MaxRetries: -1},
		InsecureAllowCredentialWithHTTP: true, // The settings allow http:// for loopback only.
	}}
	if s.apiVersion != "" {
		options.PerCallPolicies = []policy.Policy{apiVersion(s.apiVersion)}
	}
	address := s.endpoint.JoinPath(s.name).String()
	var client *container.Client
	var err error
	switch {
	case s.sasToken != "":
		client, err = container.NewClientWithNoCredential(address+"?"+string(s.sasToken), options)
	case s.accountKey != "":
		var key *container.SharedKeyCredential
		key, err = container.NewSharedKeyCredential(s.account(), string(s.accountKey))
		if err == nil {
			client, err = container.NewClientWithSharedKeyCredential(address, key, options)
		}
	default:
		var identity azcore.TokenCredential
		identity, err = newIdentity(s, httpClient)
		if err == nil {
			client, err = container.NewClient(address, identity, options)
		}
	}
	return azureService{client: client, hasVersions: s.apiVersion == "" || s.apiVersion >= firstAPIWithVersions}, err
}

// account is the name that signs requests. Unless it was given, it is the endpoint's
// path for an emulator, and else the first part of its host.
func (s Settings) account() string {
	host, _, _ := strings.Cut(s.endpoint.Hostname(), ".")
	return strings.TrimSuffix(cmp.Or(s.accountName, strings.Trim(s.endpoint.Path, "/"), host), "-secondary")
}

// put never overwrites, since every Azure service has conditional puts.
func (s azureService) put(ctx context.Context, u upload) error {
	reply, err := s.client.NewBlockBlobClient(u.key).Upload(ctx, streaming.NopCloser(bytes.NewReader(u.content)), &blockblob.UploadOptions{
		HTTPHeaders:             &blob.HTTPHeaders{BlobContentType: &u.contentType},
		TransactionalValidation: blob.TransferValidationTypeMD5(u.md5),
		AccessConditions:        &blob.AccessConditions{ModifiedAccessConditions: &blob.ModifiedAccessConditions{IfNoneMatch: new(azcore.ETagAny)}},
	})
	if err == nil && reply.ETag == nil {
		return errNoStore
	}
	return err
}

func (s azureService) list(ctx context.Context, prefix string, at cursor, maxVersions int32) (page []listed, next cursor, err error) {
	reply, err := s.client.NewListBlobsFlatPager(&container.ListBlobsFlatOptions{
		Prefix: optional(prefix), Marker: optional(at.key), MaxResults: &maxVersions, Include: container.ListBlobsInclude{Versions: s.hasVersions},
	}).NextPage(ctx)
	if err != nil {
		return nil, next, err
	}
	if reply.ContainerName == nil {
		return nil, next, errNoStore
	}
	for _, item := range value(reply.Segment).BlobItems {
		page = append(page, listed{
			key: value(item.Name), current: item.VersionID == nil || value(item.IsCurrentVersion),
			version: &Version{ID: value(item.VersionID), Size: value(value(item.Properties).ContentLength)},
		})
	}
	return page, cursor{key: value(reply.NextMarker)}, nil
}

func (s azureService) listPlainly(ctx context.Context, prefix string) error {
	_, _, err := azureService{client: s.client}.list(ctx, prefix, cursor{}, 1)
	return err
}

func (s azureService) get(ctx context.Context, key, version string) (io.ReadCloser, Lock, error) {
	client := s.client.NewBlobClient(key)
	if version != "" {
		var err error
		client, err = client.WithVersionID(version)
		if err != nil {
			return nil, Lock{}, err
		}
	}
	reply, err := client.DownloadStream(ctx, nil)
	if err != nil {
		return nil, Lock{}, err
	}
	unlocked := strings.EqualFold(string(value(reply.ImmutabilityPolicyMode)), string(blob.ImmutabilityPolicyModeUnlocked))
	return reply.Body, Lock{Until: value(reply.ImmutabilityPolicyExpiresOn), Yields: unlocked, LegalHold: value(reply.LegalHold)}, nil
}

// defaultLock has no period, which only Azure's management API shows.
func (s azureService) defaultLock(ctx context.Context) (DefaultLock, error) {
	reply, err := s.client.GetProperties(ctx, nil)
	return DefaultLock{Exists: value(reply.HasImmutabilityPolicy), LegalHold: value(reply.HasLegalHold)}, err
}

func (azureService) refusal(err error) *refusal {
	failed, ok := errors.AsType[*azcore.ResponseError](err)
	if !ok || failed.RawResponse == nil {
		return nil
	}
	// Only the body's words are taken: the SDK's own text holds the URL.
	var answer struct{ Message, AuthenticationErrorDetail, HeaderName string }
	body, _ := runtime.Payload(failed.RawResponse) // The status says enough without it.
	_ = xml.Unmarshal(body, &answer)
	message, _, _ := strings.Cut(answer.Message, "RequestId:")
	// The rest of the detail repeats the request.
	detail, _, _ := strings.Cut(answer.AuthenticationErrorDetail, "String to sign")
	if strings.HasPrefix(detail, "The MAC signature") {
		detail = ""
	}
	return &refusal{status: failed.StatusCode, code: failed.ErrorCode, message: message + " " + detail, header: failed.RawResponse.Header, refusedHeader: answer.HeaderName}
}
