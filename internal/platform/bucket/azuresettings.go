package bucket

import (
	"encoding/base64"
	"net"
	"net/url"
	"slices"
	"strings"
	"time"

	"auditshipper/internal/config/secret"
	"auditshipper/internal/platform/entra"
)

func (s *Settings) completeAzure(directory string, fail func(key, problem string)) {
	switch {
	case s.endpoint == nil:
		fail("endpoint", "missing; set it to https://ACCOUNT.blob.core.windows.net")
		return
	case len(s.endpointPath()) > 0 && isAzureHost(s.endpoint.Hostname()):
		fail("endpoint", "holds more than the account; remove all after the host, and name the container in the URL")
	case s.endpointNamesContainer():
		fail("endpoint", "holds the container's name, so the blobs would lie under the wrong prefix; remove it, since the URL has it already")
	}
	if _, err := time.Parse(time.DateOnly, s.apiVersion); err != nil && s.apiVersion != "" {
		fail("api_version", "not a version of Azure's API; write its date, such as "+firstAPIWithVersions)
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

// endpointNamesContainer allows for an emulator, whose path begins with the account. Its host is an address or a bare name.
func (s *Settings) endpointNamesContainer() bool {
	path, host := s.endpointPath(), s.endpoint.Hostname()
	if isEmulator := net.ParseIP(host) != nil || !strings.Contains(host, "."); isEmulator && len(path) > 0 {
		path = path[1:]
	}
	return slices.Contains(path, s.name)
}

// isAzureHost reports whether the host's first label is a storage account's name.
func isAzureHost(host string) bool { return strings.Contains(host, ".blob.core.") }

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
