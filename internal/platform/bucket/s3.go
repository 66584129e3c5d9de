package bucket

import (
	"bytes"
	"context"
	"encoding/base64"
	"errors"
	"io"
	"net/http"
	"net/url"
	"slices"
	"strings"

	"github.com/aws/aws-sdk-go-v2/aws"
	"github.com/aws/aws-sdk-go-v2/config"
	"github.com/aws/aws-sdk-go-v2/credentials"
	"github.com/aws/aws-sdk-go-v2/service/s3"
	"github.com/aws/aws-sdk-go-v2/service/s3/types"
	"github.com/aws/smithy-go"
	"github.com/aws/smithy-go/logging"
	"github.com/aws/smithy-go/middleware"
	smithyhttp "github.com/aws/smithy-go/transport/http"
)

type s3Service struct {
	client *s3.Client
	name   *string
	// encryption and kmsKeyID go with each put, unless they are empty.
	encryption, kmsKeyID string
}

func newS3(s Settings, client *http.Client) (service, error) {
	options := s3.Options{
		Region: s.region, HTTPClient: uncompressed{client}, Retryer: aws.NopRetryer{}, Logger: logging.Nop{},
		Credentials: credentials.NewStaticCredentialsProvider(s.accessKeyID, string(s.secretAccessKey), string(s.sessionToken)),
		// Content-MD5 is the one checksum that all stores take.
		RequestChecksumCalculation:   aws.RequestChecksumCalculationWhenRequired,
		ResponseChecksumValidation:   aws.ResponseChecksumValidationWhenRequired,
		ContinueHeaderThresholdBytes: -1,
		UsePathStyle:                 s.pathStyle,
		APIOptions:                   []func(*middleware.Stack) error{leaveAcceptEncodingUnsigned, dropOperationID},
	}
	if s.endpoint != nil {
		options.BaseEndpoint = aws.String(s.endpoint.String())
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
				err = &signInError{Other, "this machine offers no AWS role: " + err.Error(), "attach a role to it, or set access_key_id and secret_access_key"}
			}
			return keys, err
		})
	}
	return s3Service{client: s3.New(options), name: &s.name, encryption: s.encryption, kmsKeyID: s.kmsKeyID}, nil
}

func (s s3Service) put(ctx context.Context, u upload) error {
	input := &s3.PutObjectInput{
		Bucket: s.name, Key: &u.key, Body: bytes.NewReader(u.content), ContentType: &u.contentType,
		ContentMD5:           aws.String(base64.StdEncoding.EncodeToString(u.md5)),
		ServerSideEncryption: types.ServerSideEncryption(s.encryption), SSEKMSKeyId: optional(s.kmsKeyID),
	}
	if !u.overwrite {
		input.IfNoneMatch = aws.String("*")
	}
	_, err := s.client.PutObject(ctx, input, func(options *s3.Options) { options.HTTPClient = requireETag{options.HTTPClient} })
	return err
}

func (s s3Service) list(ctx context.Context, prefix string, at cursor, maxVersions int32) (page []listed, next cursor, err error) {
	reply, err := s.client.ListObjectVersions(ctx, &s3.ListObjectVersionsInput{
		Bucket: s.name, Prefix: &prefix, KeyMarker: optional(at.key), VersionIdMarker: optional(at.version), MaxKeys: &maxVersions,
		// XML cannot hold every character that a key can.
		EncodingType: types.EncodingTypeUrl,
	})
	if err != nil {
		return nil, next, err
	}
	if reply.Name == nil {
		return nil, next, errNoStore
	}
	decode := func(key *string) string {
		// Some stores ignore the wish for an encoding.
		if decoded, err := url.QueryUnescape(value(key)); err == nil && reply.EncodingType == types.EncodingTypeUrl {
			return decoded
		}
		return value(key)
	}
	for _, v := range reply.Versions {
		page = append(page, listed{key: decode(v.Key), version: &Version{ID: value(v.VersionId), Size: value(v.Size)}})
	}
	for _, marker := range reply.DeleteMarkers {
		page = append(page, listed{key: decode(marker.Key)})
	}
	slices.SortStableFunc(page, func(a, b listed) int { return strings.Compare(a.key, b.key) })
	if value(reply.IsTruncated) {
		next = cursor{decode(reply.NextKeyMarker), value(reply.NextVersionIdMarker)}
		if next.key == "" {
			err = errors.New("its listing breaks off without saying where it goes on")
		}
	}
	return page, next, err
}

func (s s3Service) listPlainly(ctx context.Context, prefix string) error {
	reply, err := s.client.ListObjectsV2(ctx, &s3.ListObjectsV2Input{Bucket: s.name, Prefix: &prefix, MaxKeys: aws.Int32(1), EncodingType: types.EncodingTypeUrl})
	if err == nil && reply.Name == nil {
		return errNoStore
	}
	return err
}

func (s s3Service) get(ctx context.Context, key, version string) (io.ReadCloser, Lock, error) {
	reply, err := s.client.GetObject(ctx, &s3.GetObjectInput{Bucket: s.name, Key: &key, VersionId: optional(version)})
	if err != nil {
		return nil, Lock{}, err
	}
	return reply.Body, Lock{
		Until: value(reply.ObjectLockRetainUntilDate), Yields: reply.ObjectLockMode == types.ObjectLockModeGovernance,
		LegalHold: reply.ObjectLockLegalHoldStatus == types.ObjectLockLegalHoldStatusOn,
	}, nil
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
