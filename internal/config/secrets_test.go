package config

import (
	"crypto/ed25519"
	"crypto/rand"
	"crypto/rsa"
	"crypto/x509"
	"encoding/pem"
	"io/fs"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

const (
	anS3Bucket       = "url: s3://audit, region: eu-west-1, "
	anAzureContainer = "url: azblob://audit, endpoint: https://a.blob.core.windows.net, "
	aWebhook         = "type: webhook, url: https://example.com, "
	anEntraApp       = "directory_id: example.com, client_id: app, "
)

func withSink(keys string) string { return sound + "  - {name: other, " + keys + "}\n" }

func withCredential(keys string) string {
	return strings.Replace(sound, "client_secret: hunter2", keys, 1)
}

// secretUses has a config for each place of a secret. A key is followed by <the file that holds its value>.
var secretUses = []string{
	sound + "heartbeat_url<url>",
	withCredential("client_secret<word>"),
	withCredential("certificate<pair>"),
	withCredential("certificate_file: pair\n    certificate_password<word>"),
	withSink(aWebhook + "tls: {cert_file: pair, key<pair>}"),
	withSink(aWebhook + "hmac_secret<word>"),
	withSink(aWebhook + "headers: {X-Api-Key<word>}"),
	withSink(aWebhook + "mask: {users: true, key<word>}"),
	withSink("type: webhook, url<url>"),
	withSink("type: otlp, url: https://example.com, headers: {Authorization<word>}"),
	withSink("type: teams, url<url>"),
	withSink("type: slack, url<url>"),
	withSink("type: splunk_hec, url: https://example.com, token<word>"),
	withSink("type: elasticsearch, urls: [https://example.com], api_key<word>"),
	withSink("type: elasticsearch, urls: [https://example.com], username: a, password<word>"),
	withSink("type: kafka, brokers: [example.com:9092], topic: a, sasl: {username: a, password<word>}"),
	withSink("type: sentinel, endpoint: https://a.ingest.monitor.azure.com, rule_id: dcr-00000000000000000000000000000000, " + anEntraApp + "client_secret<word>"),
	withSink("type: bucket, " + anS3Bucket + "secret_access_key: a, access_key_id<word>"),
	withSink("type: bucket, " + anS3Bucket + "access_key_id: a, secret_access_key<word>"),
	withSink("type: bucket, " + anS3Bucket + "access_key_id: a, secret_access_key: a, session_token<word>"),
	withSink("type: bucket, " + anAzureContainer + "sas_token<sas>"),
	withSink("type: bucket, " + anAzureContainer + "account_key<word>"),
	withSink("type: bucket, " + anAzureContainer + anEntraApp + "client_secret<word>"),
	withSink("type: archive, path: archive, signing_key<signing>"),
	withSink("type: archive, path: archive, signing_key_file: successor, previous_signing_key<signing>"),
	withSink("type: archive, path: archive, timestamp: {root_file: pair, url<url>}"),
	withSink("type: archive, path: archive, mirror: {" + anS3Bucket + "access_key_id: a, secret_access_key<word>}"),
}

var secretUse = regexp.MustCompile(`([\w-]+)<(\w+)>`)

func secretValues(t *testing.T) map[string]string {
	encode := func(kind string, der []byte) string {
		return string(pem.EncodeToMemory(&pem.Block{Type: kind, Bytes: der}))
	}
	key, err := rsa.GenerateKey(rand.Reader, 2048)
	require.NoError(t, err)
	certificate, err := x509.CreateCertificate(rand.Reader, &x509.Certificate{}, &x509.Certificate{}, key.Public(), key)
	require.NoError(t, err)
	signingKey := func() string {
		_, key, err := ed25519.GenerateKey(nil)
		require.NoError(t, err)
		der, err := x509.MarshalPKCS8PrivateKey(key)
		require.NoError(t, err)
		return encode("PRIVATE KEY", der)
	}
	return map[string]string{
		"word": "0123456789abcdef0123456789abcdef\n", "url": "https://example.com/in\n", "sas": "sv=1&sig=a\n", "signing": signingKey(), "successor": signingKey(),
		"pair": encode("CERTIFICATE", certificate) + encode("RSA PRIVATE KEY", x509.MarshalPKCS1PrivateKey(key)),
	}
}

func TestEverySecretTakesACommand(t *testing.T) {
	values := secretValues(t)
	for _, use := range secretUses {
		key := secretUse.FindStringSubmatch(use)[1]
		t.Run(key, func(t *testing.T) {
			t.Chdir(t.TempDir())
			for name, value := range values {
				require.NoError(t, os.WriteFile(name, []byte(value), 0o600))
			}
			loadWith := func(load func(string) (*Config, error), script string) (*Config, error) {
				text := secretUse.ReplaceAllString(use, `${1}_command: [sh, -c, "`+script+`"]`)
				require.NoError(t, os.WriteFile("config.yaml", []byte(text), 0o600))
				return load("config.yaml")
			}

			c, err := loadWith(Load, "cat $2")
			require.NoError(t, err)
			assert.Empty(t, c.Warnings)

			_, err = loadWith(Load, "exit 3")
			assert.Regexp(t, "^[^\n]*"+key+`_command: sh failed \(exit status 3\)[^\n]*$`, err)

			c, err = loadWith(LoadOffline, "touch ran")
			require.NoError(t, err)
			assert.Regexp(t, "^[^\n]*"+key+"_command: not checked[^\n]*$", strings.Join(c.Warnings, "\n"))
			assert.NoFileExists(t, "ran")

			_, err = loadWith(LoadForState, "touch ran; cat $2")
			require.NoError(t, err)
			_, err = os.Stat("ran")
			assert.Equal(t, slices.Contains([]string{"signing_key", "previous_signing_key", "certificate", "certificate_password"}, key), err == nil, "whether status runs it")
		})
	}
}

func TestEveryDocumentedSecretIsTriedWithACommand(t *testing.T) {
	// Certificates without their keys are public, and x and NAME stand for any secret.
	known := []string{"ca", "cert", "root", "x", "NAME"}
	for _, use := range secretUses {
		known = append(known, secretUse.FindStringSubmatch(use)[1])
	}
	checkout := os.DirFS("../..")
	pages, err := fs.Glob(checkout, "docs/*/*.md")
	require.NoError(t, err)
	require.NotEmpty(t, pages)
	for _, page := range append(pages, "config.example.yaml") {
		text, err := fs.ReadFile(checkout, page)
		require.NoError(t, err)
		for _, found := range regexp.MustCompile(`\b([A-Za-z][\w-]*)_(?:file|command)\b`).FindAllStringSubmatch(string(text), -1) {
			assert.Contains(t, known, found[1], "%s has %s, so add it to secretUses", page, found[0])
		}
	}
}

func TestCommandForTheOtherKindOfBucketIsRefused(t *testing.T) {
	_, err := load(t, withSink("type: bucket, "+anS3Bucket+"access_key_id: a, secret_access_key: a, sas_token_command: [echo, a]"))

	assert.ErrorContains(t, err, "sas_token_command: is not for s3://audit")
}

func TestHeaderThatOnlyLooksLikeACommandStaysAHeader(t *testing.T) {
	c, err := ParseOffline(filepath.Join(t.TempDir(), "config.yaml"), withSink(aWebhook+"headers: {x_command: ingest}"))

	require.NoError(t, err)
	assert.Regexp(t, "^[^\n]*x_command: is not a list, so it is sent as a header[^\n]*$", strings.Join(c.Warnings, "\n"))
}
