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
	} {
		_, err := read(t, keys)
		require.ErrorContains(t, err, want, keys)
		assert.NotContains(t, err.Error(), "hush")
	}
	for _, keys := range []string{s3 + key, s3 + ", credentials: ambient", azure + ", directory_id: acme.com, client_id: app, client_secret: hush"} {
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
