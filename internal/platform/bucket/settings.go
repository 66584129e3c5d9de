package bucket

import (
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

const (
	defaultTimeout = 2 * time.Minute
	kmsEncryption  = "aws:kms"
)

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

	// pathStyle puts an S3 bucket's name into the path, and not into the host.
	pathStyle            bool
	encryption, kmsKeyID string
	// apiVersion is empty for the Azure SDK's own, and accountName where the endpoint tells it.
	apiVersion, accountName string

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
	urlSyntax = regexp.MustCompile(`^(s3|azblob)://([a-z0-9][a-z0-9.-]{1,61}[a-z0-9])((?:/[\w=-][\w.=-]*)*)/?$`)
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

// TenantPlaceholder stands for a tenant's name in a template's URL.
const TenantPlaceholder = "{tenant}"

// ForTenant fills in a template.
func (s Settings) ForTenant(name string) Settings {
	s.name, s.prefix = strings.ReplaceAll(s.name, TenantPlaceholder, name), strings.ReplaceAll(s.prefix, TenantPlaceholder, name)
	return s
}

// HasValidURL is false for a template, and for one whose tenant's name does not fit a bucket's.
func (s Settings) HasValidURL() bool { return urlSyntax.MatchString(s.URL()) }

// Read reads the keys of a bucket, and reports what is wrong to the block.
func Read(block *setting.Block) Settings { return read(block, (*Settings).locate) }

// ReadTemplate is Read for a URL that may have the TenantPlaceholder.
func ReadTemplate(block *setting.Block) Settings { return read(block, (*Settings).locateTemplate) }

func (s *Settings) locateTemplate(text string) error {
	if err := s.locate(strings.ReplaceAll(text, TenantPlaceholder, "tenant")); err != nil {
		return err
	}
	_, path, _ := strings.Cut(strings.TrimSuffix(text, "/")+"/", "://")
	s.name, s.prefix, _ = strings.Cut(path, "/")
	return nil
}

func read(block *setting.Block, locate func(*Settings, string) error) Settings {
	s := Settings{
		endpoint: transport.ReadGuardedURL(block, "endpoint"), region: block.String("region", ""), route: transport.ReadRoute(block),
		timeout: setting.Parsed(block, "timeout", defaultTimeout.String(), timespec.ParsePositiveDuration),
		ambient: block.Choice("credentials", "", "ambient") != "",

		encryption: block.Choice("encryption", "", "AES256", kmsEncryption), kmsKeyID: strings.TrimSpace(block.String("kms_key_id", "")),
		apiVersion: block.String("api_version", ""),

		accessKeyID: readAccessKeyID(block), secretAccessKey: block.Secret("secret_access_key"), sessionToken: block.Secret("session_token"),
		sasToken: block.Secret("sas_token"), accountKey: block.Secret("account_key"),
		app: entra.App{ClientID: block.String("client_id", ""), ClientSecret: block.Secret("client_secret")},
	}
	if given := transport.ReadGuardedURL(block, "token_url"); given != nil {
		s.app.TokenURL = given.String()
	}
	directory, addressing := block.String("directory_id", ""), block.Choice("addressing", "", "path", "virtual")
	if err := locate(&s, block.Required("url", "s3://BUCKET/PREFIX or azblob://CONTAINER/PREFIX")); err != nil {
		block.Fail("url", "%v", err)
		return s
	}
	foreign := []string{"sas_token", "account_key", "directory_id", "client_id", "client_secret", "token_url", "api_version"}
	if s.azure {
		foreign = []string{"region", "access_key_id", "secret_access_key", "session_token", "addressing", "encryption", "kms_key_id"}
	}
	for _, key := range block.Keys() {
		if slices.Contains(foreign, setting.SecretName(key)) {
			block.Fail(key, "is not for %s; remove it, or correct url", s.URL())
		}
	}
	s.complete(directory, addressing, func(key, problem string) { block.Fail(key, "%s", s.nameKeys(problem)) })
	return s
}

// readAccessKeyID takes a file or a command as a secret does. Unlike a secret, the id may be written as empty.
func readAccessKeyID(block *setting.Block) string {
	if block.SecretKey("access_key_id") != "access_key_id" {
		return string(block.Secret("access_key_id"))
	}
	return block.String("access_key_id", "")
}

// complete fills in defaults, and tells fail of each key that is wrong or missing.
func (s *Settings) complete(directory, addressing string, fail func(key, problem string)) {
	if s.endpoint != nil && (s.endpoint.RawQuery != "" || s.endpoint.Fragment != "") {
		fail("endpoint", "holds a query; remove all from the ? on")
	}
	if s.azure {
		s.completeAzure(directory, fail)
	} else {
		s.completeS3(addressing, fail)
	}
}

// endpointPath returns the parts of the endpoint's path.
func (s Settings) endpointPath() []string {
	return strings.FieldsFunc(s.endpoint.Path, func(r rune) bool { return r == '/' })
}

func (s *Settings) orAmbient(what string) string {
	if s.fromEnvironment {
		return ""
	}
	return ", or write `credentials: ambient` for this machine's " + what
}
