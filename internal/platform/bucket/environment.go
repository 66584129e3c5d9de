package bucket

import (
	"cmp"
	"errors"
	"fmt"
	"regexp"
	"slices"
	"strings"

	"auditshipper/internal/config/secret"
	"auditshipper/internal/config/setting"
	"auditshipper/internal/platform/transport"
)

// variables holds the variable for each key of the config. It is the vendor's own, where there is one.
var variables = map[string]string{
	"access_key_id": "AWS_ACCESS_KEY_ID", "secret_access_key": "AWS_SECRET_ACCESS_KEY", "region": "AWS_REGION",
	"sas_token": "AZURE_STORAGE_SAS_TOKEN", "account_key": "AZURE_STORAGE_KEY",
	"directory_id": "AZURE_TENANT_ID", "client_id": "AZURE_CLIENT_ID", "client_secret": "AZURE_CLIENT_SECRET",
	"addressing": "AWS_S3_ADDRESSING_STYLE", "api_version": "AZURE_STORAGE_API_VERSION",
}

// caVariable names the variable that holds a private CA. Go itself reads SSL_CERT_FILE.
func (s Settings) caVariable() string {
	if s.azure {
		return "SSL_CERT_FILE"
	}
	return "AWS_CA_BUNDLE"
}

var keyInBraces = regexp.MustCompile(`\{[a-z_]+\}`)

// nameKeys spells each {key} in a message as the user has set it.
func (s Settings) nameKeys(message string) string {
	return keyInBraces.ReplaceAllStringFunc(message, func(braced string) string {
		key := strings.Trim(braced, "{}")
		switch {
		case !s.fromEnvironment:
			return key
		case key != "endpoint":
			return variables[key]
		case s.azure:
			return "AZURE_STORAGE_SERVICE_ENDPOINT"
		}
		return "AWS_ENDPOINT_URL"
	})
}

var accountName = regexp.MustCompile(`^[a-z0-9]{3,24}$`)

// FromEnvironment takes all but the URL from the vendors' usual variables. It
// looks for credentials nowhere else.
func FromEnvironment(url string, getenv func(string) string) (Settings, error) {
	s := Settings{timeout: defaultTimeout, fromEnvironment: true}
	if err := s.locate(url); err != nil {
		return s, err
	}
	var problems []error
	fail := func(key, problem string) { problems = append(problems, errors.New(s.nameKeys("{"+key+"}: "+problem))) }
	var endpoint, directory, addressing string
	if s.azure {
		endpoint, directory = s.readAzureVariables(getenv)
		if endpoint == "" {
			return s, errors.New("set AZURE_STORAGE_ACCOUNT to the storage account's name, or AZURE_STORAGE_SERVICE_ENDPOINT to its blob endpoint")
		}
	} else {
		endpoint, s.region = cmp.Or(getenv("AWS_ENDPOINT_URL_S3"), getenv("AWS_ENDPOINT_URL")), cmp.Or(getenv("AWS_REGION"), getenv("AWS_DEFAULT_REGION"))
		s.accessKeyID = getenv("AWS_ACCESS_KEY_ID")
		s.secretAccessKey, s.sessionToken = secret.Text(getenv("AWS_SECRET_ACCESS_KEY")), secret.Text(getenv("AWS_SESSION_TOKEN"))
		addressing = strings.ToLower(getenv(variables["addressing"]))
		if addressing == "auto" { // Other tools read this variable too, and take that for the default.
			addressing = ""
		} else if !slices.Contains([]string{"", "path", "virtual"}, addressing) {
			fail("addressing", "write path or virtual")
		}
	}
	if path := getenv(s.caVariable()); path != "" && !s.azure {
		var err error
		s.route.TLS, err = transport.TrustFile(path)
		if err != nil {
			problems = append(problems, fmt.Errorf("%s: %w", s.caVariable(), err))
		}
	}
	if endpoint != "" {
		var err error
		s.endpoint, err = setting.ParseURL(endpoint, "https", "http")
		if err != nil {
			return s, errors.New(s.nameKeys("{endpoint}: ") + err.Error())
		}
		if s.endpoint.User != nil || s.endpoint.Scheme == "http" && !transport.IsLoopback(s.endpoint) {
			fail("endpoint", "write https:// and no user or password; plain http:// is for loopback only")
		}
	}
	s.complete(directory, addressing, fail)
	return s, errors.Join(problems...)
}

// readAzureVariables prefers the storage's own credentials to an app's, which
// may be set for other tools.
func (s *Settings) readAzureVariables(getenv func(string) string) (endpoint, directory string) {
	connection := map[string]string{}
	for part := range strings.SplitSeq(getenv("AZURE_STORAGE_CONNECTION_STRING"), ";") {
		name, text, _ := strings.Cut(strings.TrimSpace(part), "=")
		connection[strings.ToLower(name)] = text
	}
	endpoint = cmp.Or(connection["blobendpoint"], getenv("AZURE_STORAGE_SERVICE_ENDPOINT"))
	if account := cmp.Or(connection["accountname"], getenv("AZURE_STORAGE_ACCOUNT")); endpoint == "" && accountName.MatchString(account) {
		endpoint = "https://" + account + ".blob." + cmp.Or(connection["endpointsuffix"], "core.windows.net")
	}
	s.apiVersion, s.accountName = getenv(variables["api_version"]), connection["accountname"]
	if s.accountName == "" && !strings.Contains(endpoint, ".blob.") {
		s.accountName = getenv("AZURE_STORAGE_ACCOUNT") // A custom domain does not tell the account.
	}
	s.sasToken = secret.Text(cmp.Or(connection["sharedaccesssignature"], getenv("AZURE_STORAGE_SAS_TOKEN")))
	if s.sasToken != "" {
		return endpoint, ""
	}
	s.accountKey = secret.Text(cmp.Or(connection["accountkey"], getenv("AZURE_STORAGE_KEY")))
	if s.accountKey != "" {
		return endpoint, ""
	}
	s.app.ClientID, s.app.ClientSecret = getenv("AZURE_CLIENT_ID"), secret.Text(getenv("AZURE_CLIENT_SECRET"))
	return endpoint, getenv("AZURE_TENANT_ID")
}
