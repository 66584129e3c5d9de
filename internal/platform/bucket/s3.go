package bucket

import (
	"bytes"
	"context"
	"encoding/base64"
	"errors"
	"io"
	"net/http"
	"slices"
	"strings"

	"github.com/aws/aws-sdk-go-v2/aws"
	"github.com/aws/aws-sdk-go-v2/config"
	"github.com/aws/aws-sdk-go-v2/credentials"
	"github.com/aws/aws-sdk-go-v2/service/s3"
	"github.com/aws/aws-sdk-go-v2/service/s3/types"
	"github.com/aws/smithy-go"
	"github.com/aws/smithy-go/logging"
	smithyhttp "github.com/aws/smithy-go/transport/http"
)

type s3Service struct {
	client *s3.Client
	name   *string
}

func newS3(s Settings, client *http.Client) (service, error) {
	options := s3.Options{
		Region: s.region, HTTPClient: client, Retryer: aws.NopRetryer{}, Logger: logging.Nop{},
		Credentials: credentials.NewStaticCredentialsProvider(s.accessKeyID, string(s.secretAccessKey), string(s.sessionToken)),
		// Content-MD5 is the one checksum that all stores take.
		RequestChecksumCalculation:   aws.RequestChecksumCalculationWhenRequired,
		ResponseChecksumValidation:   aws.ResponseChecksumValidationWhenRequired,
		ContinueHeaderThresholdBytes: -1,
	}
	if s.endpoint != nil {
		options.BaseEndpoint, options.UsePathStyle = aws.String(s.endpoint.String()), true
	}
	if s.ambient {
		// The chain keeps its own client: a metadata service is not behind our proxy.
		found, err := config.LoadDefaultConfig(context.Background(), config.WithRegion(s.region), config.WithLogger(logging.Nop{}))
		if err != nil {
			return nil, err
		}
		options.Credentials = aws.CredentialsProviderFunc(func(ctx context.Context) (aws.Credentials, error) {
			keys, err := found.Credentials.Retrieve(ctx)
			if err != nil {
				err = &signInError{"this machine offers no AWS role: " + err.Error(), "attach a role to it, or set access_key_id and secret_access_key"}
			}
			return keys, err
		})
	}
	return s3Service{s3.New(options), &s.name}, nil
}

func (s s3Service) put(ctx context.Context, key, contentType string, content, md5 []byte) error {
	_, err := s.client.PutObject(ctx, &s3.PutObjectInput{
		Bucket: s.name, Key: &key, Body: bytes.NewReader(content), ContentType: &contentType,
		ContentMD5: aws.String(base64.StdEncoding.EncodeToString(md5)), IfNoneMatch: aws.String("*"),
	}, func(options *s3.Options) { options.HTTPClient = requireETag{options.HTTPClient} })
	return err
}

func (s s3Service) list(ctx context.Context, prefix string, at cursor, maxVersions int32) (page []listed, next cursor, err error) {
	reply, err := s.client.ListObjectVersions(ctx, &s3.ListObjectVersionsInput{
		Bucket: s.name, Prefix: &prefix, KeyMarker: optional(at.key), VersionIdMarker: optional(at.version), MaxKeys: &maxVersions,
	})
	if err != nil {
		return nil, next, err
	}
	if reply.Name == nil {
		return nil, next, errNoStore
	}
	for _, v := range reply.Versions {
		page = append(page, listed{key: value(v.Key), version: &Version{ID: value(v.VersionId), Size: value(v.Size)}})
	}
	for _, marker := range reply.DeleteMarkers {
		page = append(page, listed{key: value(marker.Key)})
	}
	slices.SortStableFunc(page, func(a, b listed) int { return strings.Compare(a.key, b.key) })
	if value(reply.IsTruncated) {
		next = cursor{value(reply.NextKeyMarker), value(reply.NextVersionIdMarker)}
		if next.key == "" {
			err = errors.New("its listing breaks off without saying where it goes on")
		}
	}
	return page, next, err
}

func (s s3Service) get(ctx context.Context, key, version string) (io.ReadCloser, Lock, error) {
	reply, err := s.client.GetObject(ctx, &s3.GetObjectInput{Bucket: s.name, Key: &key, VersionId: optional(version)})
	if err != nil {
		return nil, Lock{}, err
	}
	return reply.Body, Lock{value(reply.ObjectLockRetainUntilDate), reply.ObjectLockMode == types.ObjectLockModeGovernance}, nil
}

func (s s3Service) defaultLock(ctx context.Context) (DefaultLock, error) {
	reply, err := s.client.GetObjectLockConfiguration(ctx, &s3.GetObjectLockConfigurationInput{Bucket: s.name})
	if refused := s.refusal(err); refused != nil && refused.code == "ObjectLockConfigurationNotFoundError" {
		return DefaultLock{}, nil
	} else if err != nil {
		return DefaultLock{}, err
	}
	retention := value(value(value(reply.ObjectLockConfiguration).Rule).DefaultRetention)
	return DefaultLock{
		Exists: retention.Mode != "", Years: int(value(retention.Years)), Days: int(value(retention.Days)),
		Yields: retention.Mode == types.ObjectLockRetentionModeGovernance,
	}, nil
}

func (s3Service) refusal(err error) *refusal {
	failed, ok := errors.AsType[*smithyhttp.ResponseError](err)
	if !ok || failed.Response == nil || failed.Response.Response == nil || failed.HTTPStatusCode() < http.StatusMultipleChoices {
		return nil
	}
	r := &refusal{status: failed.HTTPStatusCode(), header: failed.Response.Header}
	if answer, ok := errors.AsType[smithy.APIError](err); ok {
		r.code, r.message = answer.ErrorCode(), answer.ErrorMessage()
	}
	return r
}

// requireETag keeps the 200 of a sign-in page from passing for a stored object.
type requireETag struct{ s3.HTTPClient }

func (c requireETag) Do(request *http.Request) (*http.Response, error) {
	response, err := c.HTTPClient.Do(request)
	if err == nil && response.StatusCode < http.StatusMultipleChoices && (response.Header.Get("ETag") == "" || isPage(response.Header)) {
		return nil, errors.Join(errNoStore, response.Body.Close())
	}
	return response, err
}

func isPage(header http.Header) bool {
	return strings.HasPrefix(header.Get("Content-Type"), "text/html") && header.Get("Content-Length") != "0"
}

func optional(text string) *string {
	if text == "" {
		return nil
	}
	return &text
}

// value is the zero value for a member that a reply lacks.
func value[T any](pointer *T) (v T) {
	if pointer != nil {
		v = *pointer
	}
	return v
}
