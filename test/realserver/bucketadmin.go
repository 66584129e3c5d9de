package realserver

import (
	"bytes"
	"context"
	"errors"
	"net/http"
	"time"

	"github.com/Azure/azure-sdk-for-go/sdk/azcore/policy"
	"github.com/Azure/azure-sdk-for-go/sdk/storage/azblob/container"
	"github.com/Azure/azure-sdk-for-go/sdk/storage/azblob/sas"
	"github.com/aws/aws-sdk-go-v2/aws"
	"github.com/aws/aws-sdk-go-v2/credentials"
	"github.com/aws/aws-sdk-go-v2/credentials/stscreds"
	"github.com/aws/aws-sdk-go-v2/service/s3"
	"github.com/aws/aws-sdk-go-v2/service/s3/types"
	"github.com/aws/aws-sdk-go-v2/service/sts"
)

var administrator = credentials.NewStaticCredentialsProvider(BucketUser, Password, "")

// direct ignores the environment's proxy.
var direct = &http.Client{Transport: &http.Transport{}}

func (s *Store) s3() *s3.Client {
	return s3.New(s3.Options{
		BaseEndpoint: &s.Endpoint, UsePathStyle: true, Region: "us-east-1", HTTPClient: direct, Credentials: administrator,
	})
}

func (s *Store) container(name string) *container.Client {
	// Neither can fail, with a key in base64.
	key, _ := container.NewSharedKeyCredential(BucketUser, AzuriteKey)
	client, _ := container.NewClientWithSharedKeyCredential(s.Endpoint+"/"+name, key, &container.ClientOptions{ClientOptions: policy.ClientOptions{Transport: direct}})
	return client
}

// MakeBucket makes one whose objects are locked in compliance mode for that many
// days. With 0, or on Azurite, it has neither a lock nor versions.
func (s *Store) MakeBucket(ctx context.Context, name string, lockDays int32) error {
	if s.Azure {
		_, err := s.container(name).Create(ctx, nil)
		return err
	}
	_, err := s.s3().CreateBucket(ctx, &s3.CreateBucketInput{Bucket: &name, ObjectLockEnabledForBucket: aws.Bool(lockDays > 0)})
	if err == nil && lockDays > 0 {
		_, err = s.s3().PutObjectLockConfiguration(ctx, &s3.PutObjectLockConfigurationInput{Bucket: &name, ObjectLockConfiguration: &types.ObjectLockConfiguration{
			ObjectLockEnabled: types.ObjectLockEnabledEnabled,
			Rule:              &types.ObjectLockRule{DefaultRetention: &types.DefaultRetention{Mode: types.ObjectLockRetentionModeCompliance, Days: &lockDays}},
		}})
	}
	return err
}

// DropDefaultLock lets new objects of an S3 bucket go unlocked.
func (s *Store) DropDefaultLock(ctx context.Context, name string) error {
	_, err := s.s3().PutObjectLockConfiguration(ctx, &s3.PutObjectLockConfigurationInput{
		Bucket: &name, ObjectLockConfiguration: &types.ObjectLockConfiguration{ObjectLockEnabled: types.ObjectLockEnabledEnabled},
	})
	return err
}

// Hold puts a legal hold on an S3 object.
func (s *Store) Hold(ctx context.Context, name, key string) error {
	_, err := s.s3().PutObjectLegalHold(ctx, &s3.PutObjectLegalHoldInput{
		Bucket: &name, Key: &key, LegalHold: &types.ObjectLockLegalHold{Status: types.ObjectLockLegalHoldStatusOn},
	})
	return err
}

// EncryptionOf returns how an S3 object is encrypted, or "".
func (s *Store) EncryptionOf(ctx context.Context, name, key string) (string, error) {
	reply, err := s.s3().HeadObject(ctx, &s3.HeadObjectInput{Bucket: &name, Key: &key})
	if err != nil {
		return "", err
	}
	return string(reply.ServerSideEncryption), nil
}

// PutAs is a put to S3 with other credentials than the administrator's.
func (s *Store) PutAs(ctx context.Context, user aws.Credentials, input s3.PutObjectInput) error {
	_, err := s.s3().PutObject(ctx, &input, func(o *s3.Options) { o.Credentials = credentials.StaticCredentialsProvider{Value: user} })
	return err
}

// Overwrite is a plain PUT.
func (s *Store) Overwrite(ctx context.Context, name, key string, content []byte) (err error) {
	if s.Azure {
		_, err = s.container(name).NewBlockBlobClient(key).UploadBuffer(ctx, content, nil)
	} else {
		_, err = s.s3().PutObject(ctx, &s3.PutObjectInput{Bucket: &name, Key: &key, Body: bytes.NewReader(content)})
	}
	return err
}

// Delete is a plain DELETE, of one version if that is not empty.
func (s *Store) Delete(ctx context.Context, name, key, version string) (err error) {
	switch {
	case s.Azure && version != "":
		err = errors.New("Azurite has no versions")
	case s.Azure:
		_, err = s.container(name).NewBlobClient(key).Delete(ctx, nil)
	case version != "":
		_, err = s.s3().DeleteObject(ctx, &s3.DeleteObjectInput{Bucket: &name, Key: &key, VersionId: &version})
	default:
		_, err = s.s3().DeleteObject(ctx, &s3.DeleteObjectInput{Bucket: &name, Key: &key})
	}
	return err
}

// AssumeRole returns a key of MinIO's that has only the rights of a policy.
func (s *Store) AssumeRole(ctx context.Context, policy string) (aws.Credentials, error) {
	client := sts.New(sts.Options{BaseEndpoint: &s.Endpoint, Region: "us-east-1", HTTPClient: direct, Credentials: administrator})
	return stscreds.NewAssumeRoleProvider(client, "arn:minio:iam:::role/test", func(o *stscreds.AssumeRoleOptions) { o.Policy = &policy }).Retrieve(ctx)
}

// SAS returns a token for one of Azurite's containers, with permissions such as "rl".
func SAS(name, permissions string, expiry time.Time) (string, error) {
	key, _ := container.NewSharedKeyCredential(BucketUser, AzuriteKey) // The key is in base64.
	query, err := sas.BlobSignatureValues{ContainerName: name, Permissions: permissions, ExpiryTime: expiry.UTC()}.SignWithSharedKey(key)
	return query.Encode(), err
}
