package bucket

import (
	"cmp"
	"encoding/base64"
	"errors"
	"net/url"
	"regexp"
	"slices"
	"strings"
	"time"

	"auditshipper/internal/config/secret"
	"auditshipper/internal/config/setting"
	"auditshipper/internal/config/timespec"
	"auditshipper/internal/platform/entra"
	"auditshipper/internal/platform/transport"
)

const defaultTimeout = 2 * time.Minute

// Settings say where a bucket is, and how to sign in.
type Settings struct {
	azure bool
	// prefix is empty, or ends in a slash.
	name, prefix string
	// endpoint is nil for AWS itself.
	endpoint *url.URL
	region   string
	route    transport.Route
	timeout  time.Duration

	ambient                       bool
	accessKeyID                   string
	secretAccessKey, sessionToken secret.Text
	sasToken, accountKey          secret.Text
	app                           entra.App

	// fromEnvironment makes messages name variables, not keys of the config.
	fromEnvironment bool
}

// URL is spelled the same for every spelling of one place.
func (s Settings) URL() string {
	scheme := "s3://"
	if s.azure {
		scheme = "azblob://"
	}
	return strings.TrimSuffix(scheme+s.name+"/"+s.prefix, "/")
}

// Place also tells buckets of one name on different servers apart.
func (s Settings) Place() string {
	if s.endpoint == nil {
		return s.URL()
	}
	return s.URL() + " at " + strings.TrimSuffix(s.endpoint.String(), "/")
}

// IsURL reports whether an argument is meant as a URL, and not as a folder.
func IsURL(text string) bool { return urlStart.MatchString(text) }

var (
	urlStart = regexp.MustCompile(`^[A-Za-z][A-Za-z0-9+]*://`)
	// Keys keep to characters that need no escape in any store's listing or policy.
	urlSyntax    = regexp.MustCompile(`^(s3|azblob)://([a-z0-9][a-z0-9.-]{1,61}[a-z0-9])((?:/[\w=-][\w.=-]*)*)/?$`)
	regionSyntax = regexp.MustCompile(`^[\w-]+$`)
)

// locate does not quote the text, which may hold a credential.
func (s *Settings) locate(text string) error {
	s.azure = strings.HasPrefix(text, "azblob:")
	match := urlSyntax.FindStringSubmatch(text)
	if match == nil {
		return errors.New("not a bucket's URL; write s3://BUCKET/PREFIX or azblob://CONTAINER/PREFIX, with the name in lower case, " +
			"and only letters, digits and _ - . = / in the prefix. The server and the credentials are set apart from it")
	}
	s.name, s.prefix = match[2], strings.TrimPrefix(match[3]+"/", "/")
	return nil
}

// Read reads the keys of a bucket, and reports what is wrong to the block.
func Read(block *setting.Block) Settings {
	s := Settings{
		endpoint: transport.ReadGuardedURL(block, "endpoint"), region: block.String("region", ""), route: transport.ReadRoute(block),
		timeout: setting.Parsed(block, "timeout", defaultTimeout.String(), timespec.ParsePositiveDuration),
		ambient: block.Choice("credentials", "", "ambient") != "",

		accessKeyID: block.String("access_key_id", ""), secretAccessKey: block.Secret("secret_access_key"), sessionToken: block.Secret("session_token"),
		sasToken: block.Secret("sas_token"), accountKey: block.Secret("account_key"),
		app: entra.App{ClientID: block.String("client_id", ""), ClientSecret: block.Secret("client_secret")},
	}
	if given := transport.ReadGuardedURL(block, "token_url"); given != nil {
		s.app.TokenURL = given.String()
	}
	directory := block.String("directory_id", "")
	if err := s.locate(block.Required("url", "s3://BUCKET/PREFIX or azblob://CONTAINER/PREFIX")); err != nil {
		block.Fail("url", "%v", err)
		return s
	}
	foreign := []string{"sas_token", "account_key", "directory_id", "client_id", "client_secret", "token_url"}
	if s.azure {
		foreign = []string{"region", "access_key_id", "secret_access_key", "session_token"}
	}
	for _, key := range block.Keys() {
		if slices.Contains(foreign, strings.TrimSuffix(key, "_file")) {
			block.Fail(key, "is not for %s; remove it, or correct url", s.URL())
		}
	}
	s.complete(directory, func(key, problem string) { block.Fail(key, "%s", s.nameKeys(problem)) })
	return s
}

// complete fills in defaults, and tells fail of each key that is wrong or missing.
func (s *Settings) complete(directory string, fail func(key, problem string)) {
	if s.endpoint != nil && (s.endpoint.RawQuery != "" || s.endpoint.Fragment != "") {
		fail("endpoint", "holds a query; remove all from the ? on")
	}
	if s.azure {
		s.completeAzure(directory, fail)
		return
	}
	if s.endpoint != nil {
		s.region = cmp.Or(s.region, "us-east-1")
	}
	if !regionSyntax.MatchString(s.region) {
		fail("region", "set it to the bucket's region, such as eu-west-1, or set {endpoint} for another store than AWS")
	}
	switch {
	case s.ambient && (s.accessKeyID != "" || s.secretAccessKey != ""):
		fail("credentials", "an access key is set too; keep one of the two")
	case s.ambient:
	case s.accessKeyID == "":
		fail("access_key_id", "missing; set it with {secret_access_key}"+s.orAmbient("role"))
	case s.secretAccessKey == "":
		fail("secret_access_key", "missing; set the secret of {access_key_id}")
	}
}

func (s *Settings) orAmbient(what string) string {
	if s.fromEnvironment {
		return ""
	}
	return ", or write `credentials: ambient` for this machine's " + what
}

func (s *Settings) completeAzure(directory string, fail func(key, problem string)) {
	switch {
	case s.endpoint == nil:
		fail("endpoint", "missing; set it to https://ACCOUNT.blob.core.windows.net")
		return
	case strings.Trim(s.endpoint.Path, "/") != "" && strings.Contains(s.endpoint.Hostname(), ".blob.core."):
		fail("endpoint", "holds more than the account; remove all after the host, and name the container in the URL")
	}
	s.sasToken = secret.Text(strings.TrimPrefix(strings.TrimSpace(string(s.sasToken)), "?"))
	asApp := directory != "" || s.app != entra.App{}
	var ways []string
	for key, chosen := range map[string]bool{"credentials": s.ambient, "sas_token": s.sasToken != "", "account_key": s.accountKey != "", "client_secret": asApp} {
		if chosen {
			ways = append(ways, key)
		}
	}
	const choices = "{sas_token}, {account_key}, or {directory_id} with {client_id} and {client_secret}"
	query, queryErr := url.ParseQuery(string(s.sasToken))
	_, keyErr := base64.StdEncoding.DecodeString(string(s.accountKey))
	switch {
	case len(ways) == 0:
		fail("sas_token", "no credentials; set "+choices+s.orAmbient("managed identity"))
	case len(ways) > 1:
		fail(slices.Min(ways), "other credentials are set too; keep just one of "+choices+s.orAmbient("managed identity"))
	case s.sasToken != "" && (queryErr != nil || query.Get("sig") == "" || strings.ContainsAny(string(s.sasToken), "?# \t\r\n")):
		fail("sas_token", "not a SAS token; copy all that follows the ? of the SAS URL, which holds sig=")
	case keyErr != nil:
		fail("account_key", "not an account key; copy one whole from the account's Access keys")
	case !asApp:
	case s.app.ClientID == "":
		fail("client_id", "missing; set the app registration's Application (client) ID")
	case s.app.ClientSecret == "":
		fail("client_secret", "missing; set the value of the app's secret")
	case !entra.IsDirectory(directory) && (s.app.TokenURL == "" || directory != ""):
		fail("directory_id", "set it to the app registration's Directory (tenant) ID")
	case s.app.TokenURL == "":
		s.app.TokenURL = cloudOf(s.endpoint.Hostname()).TokenURL(directory)
	}
}

// cloudOf returns the cloud that a storage account is in.
func cloudOf(storageHost string) entra.Cloud {
	switch {
	case strings.HasSuffix(storageHost, ".usgovcloudapi.net"):
		return entra.USGov
	case strings.HasSuffix(storageHost, ".chinacloudapi.cn"):
		return entra.China
	}
	return entra.Public
}
