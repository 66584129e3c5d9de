package bucket_test

import (
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"auditshipper/internal/platform/bucket"
)

// These tests only read settings. None opens a bucket, so none looks for credentials.

func TestMistakesInTheConfigAreNamed(t *testing.T) {
	const (
		key   = ", access_key_id: id, secret_access_key: hush"
		s3    = "url: 's3://evidence', region: eu-west-1"
		azure = "url: 'azblob://evidence', endpoint: 'https://acme.blob.core.windows.net'"
	)
	for keys, want := range map[string]string{
		"region: eu-west-1" + key:                         "url: missing",
		"url: 'https://s3.example.com/evidence'" + key:    "url: not a bucket's URL",
		"url: 's3://id:hush@evidence'" + key:              "url: not a bucket's URL",
		"url: 's3://evidence/../other'" + key:             "url: not a bucket's URL",
		"url: 'azblob://evidence?sig=hush'":               "url: not a bucket's URL",
		"url: 's3://evidence'" + key:                      "region: set it",
		s3:                                                "access_key_id: missing",
		s3 + ", access_key_id: id":                        "secret_access_key: missing",
		s3 + key + ", credentials: ambient":               "keep one of the two",
		s3 + key + ", sas_token: 'sig=hush'":              "sas_token: is not for s3://evidence",
		s3 + key + ", endpoint: 'http://s3.example.com'":  "for loopback only",
		"url: 'azblob://evidence', sas_token: 'sig=hush'": "endpoint: missing",
		azure:                       "no credentials",
		azure + ", sas_token: hush": "not a SAS token",
		azure + ", sas_token: 'https://a/b?sp=r&sig=hush'":      "not a SAS token",
		azure + ", account_key: 'hush!'":                        "not an account key",
		azure + ", account_key: hush, sas_token: 'sig=hush'":    "keep just one",
		azure + ", client_id: app, client_secret: hush":         "directory_id: set it",
		azure + ", directory_id: acme.com, client_id: app":      "client_secret: missing",
		azure[:len(azure)-1] + "/evidence', account_key: hush":  "holds more than the account",
		azure[:len(azure)-1] + "/?sig=hush', account_key: hush": "holds a query",

		s3 + key + ", endpoint: 'https://minio.example.com/evidence/'":                          "endpoint: holds the bucket's name",
		s3 + key + ", endpoint: 'https://minio.example.com/evidence/avepoint'":                  "endpoint: holds the bucket's name",
		s3 + key + ", endpoint: 'https://evidence.s3.eu-west-1.amazonaws.com'":                  "endpoint: holds the bucket's name",
		"url: 'azblob://evidence', account_key: hush, endpoint: 'http://localhost/a/evidence'":  "endpoint: holds the container's name",
		"url: 'azblob://evidence', account_key: hush, endpoint: 'https://example.com/evidence'": "endpoint: holds the container's name",
		s3 + key + ", addressing: virtual, endpoint: 'https://192.0.2.1'":                       "not an IP address",
		"url: 's3://a.b', addressing: virtual, endpoint: 'https://example.com'" + key:           "a dot in its name",

		s3 + key + ", addressing: host":                       "addressing: ",
		s3 + key + ", encryption: kms":                        "aws:kms",
		s3 + key + ", kms_key_id: alias/audit":                "needs `encryption: aws:kms`",
		s3 + key + ", encryption: aws:kms, kms_key_id: 'a b'": "not a KMS key",
		s3 + key + ", api_version: 2021-08-06":                "api_version: is not for s3://evidence",
		azure + ", account_key: hush, encryption: AES256":     "encryption: is not for azblob://evidence",
		azure + ", account_key: hush, api_version: latest":    "write its date",
	} {
		_, err := read(t, keys)
		require.ErrorContains(t, err, want, keys)
		assert.NotContains(t, err.Error(), "hush")
	}
	for _, keys := range []string{
		s3 + key, s3 + ", credentials: ambient", azure + ", directory_id: acme.com, client_id: app, client_secret: hush",
		s3 + ", credentials: ambient, access_key_id: ''",
		s3 + key + ", endpoint: 'https://evidence.example.com'",
		s3 + key + ", endpoint: 'https://s3-fips.us-east-1.amazonaws.com', addressing: virtual, encryption: aws:kms, kms_key_id: alias/audit",
		"url: 'azblob://evidence', account_key: hush, endpoint: 'http://localhost/evidence', api_version: 2021-08-06",
	} {
		_, err := read(t, keys)
		assert.NoError(t, err, keys)
	}
}

func TestTheEnvironmentIsTheOnlySourceOfCredentials(t *testing.T) {
	type variables map[string]string
	for _, c := range []struct {
		url         string
		set         variables
		place, fail string
	}{
		{"s3://evidence/a/b/", variables{"AWS_ACCESS_KEY_ID": "id", "AWS_SECRET_ACCESS_KEY": "hush", "AWS_REGION": "eu-west-1"}, "s3://evidence/a/b", ""},
		{"s3://evidence", variables{"AWS_REGION": "eu-west-1", "AWS_PROFILE": "default"}, "", "AWS_ACCESS_KEY_ID: missing; set it with AWS_SECRET_ACCESS_KEY"},
		{"s3://evidence", variables{"AWS_ENDPOINT_URL": "http://s3.example.com"}, "", "AWS_ENDPOINT_URL: write https://"},
		{"s3://evidence", variables{"AWS_ENDPOINT_URL": "https://s3.example.com/evidence"}, "", "AWS_ENDPOINT_URL: holds the bucket's name"},
		{"s3://evidence", variables{"AWS_S3_ADDRESSING_STYLE": "host"}, "", "AWS_S3_ADDRESSING_STYLE: write path or virtual"},
		{"s3://evidence", variables{"AWS_CA_BUNDLE": "absent.pem"}, "", "AWS_CA_BUNDLE: open absent.pem"},
		{"s3://evidence", variables{"AWS_CA_BUNDLE": "settings_test.go"}, "", "AWS_CA_BUNDLE: settings_test.go holds no certificate"},
		{"azblob://evidence", variables{"AZURE_STORAGE_KEY": "hush"}, "", "set AZURE_STORAGE_ACCOUNT"},
		{"azblob://evidence", variables{"AZURE_STORAGE_ACCOUNT": "acme"}, "", "no credentials; set AZURE_STORAGE_SAS_TOKEN"},
		{"azblob://evidence", variables{"AZURE_STORAGE_ACCOUNT": "acme", "AZURE_STORAGE_SAS_TOKEN": "sig=hush", "AZURE_CLIENT_ID": "other"},
			"azblob://evidence at https://acme.blob.core.windows.net", ""},
		{"azblob://evidence", variables{"AZURE_STORAGE_CONNECTION_STRING": "AccountName=acme;AccountKey=aHVzaA==;EndpointSuffix=core.usgovcloudapi.net"},
			"azblob://evidence at https://acme.blob.core.usgovcloudapi.net", ""},
	} {
		settings, err := bucket.FromEnvironment(c.url, func(name string) string { return c.set[name] })
		if c.fail != "" {
			assert.ErrorContains(t, err, c.fail)
		} else if assert.NoError(t, err) {
			assert.Equal(t, c.place, settings.Place())
		}
	}
}
