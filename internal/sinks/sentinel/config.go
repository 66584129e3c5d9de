// Package sentinel is the sink that sends a row for each event to Microsoft
// Sentinel, through Azure Monitor's Logs Ingestion API. See docs/sinks/sentinel.md.
package sentinel

import (
	"net/url"
	"regexp"
	"strings"

	"auditshipper/internal/config/setting"
	"auditshipper/internal/platform/entra"
	"auditshipper/internal/platform/transport"
	"auditshipper/internal/sinks"
	"auditshipper/internal/sinks/httpsink"
)

// defaultStream is the one that deploy/sentinel/template.json declares.
const defaultStream = "Custom-AvePointAudit_CL"

// cloud is one of Azure's, each with its own accounts and tokens.
type cloud struct {
	name, monitorDomain string
	login               entra.Cloud
}

var clouds = []cloud{
	{"public", "monitor.azure.com", entra.Public},
	{"usgov", "monitor.azure.us", entra.USGov},
	{"china", "monitor.azure.cn", entra.China},
}

// These values become segments of a URL's path.
var (
	rulePattern   = regexp.MustCompile(`^(?i)dcr-[a-z0-9-]+$`)
	streamPattern = regexp.MustCompile(`^Custom-[\w.-]+$`)
)

type settings struct {
	http            httpsink.Settings
	stream, callURL string
	app             entra.App
	scope           string
}

// Configure reads the keys that docs/sinks/sentinel.md lists.
func Configure(block *setting.Block) sinks.Target {
	s := readSettings(block)
	return sinks.Target{Format: appendRow, Open: func(env sinks.Env) (sinks.Sink, error) {
		return &sink{api: &api{settings: s, client: s.http.NewClient(s.app.ClientSecret)}, shortened: env.Shortened}, nil
	}}
}

func readSettings(block *setting.Block) settings {
	endpoint := readEndpoint(block)
	cloud := readCloud(block, endpoint)
	s := settings{
		http:   httpsink.ReadSettings(block),
		stream: block.String("stream", defaultStream),
		scope:  "https://" + cloud.monitorDomain + "/.default",
		app: entra.App{
			TokenURL:     readTokenURL(block, cloud),
			ClientID:     block.Required("client_id", "the app registration's Application (client) ID"),
			ClientSecret: block.Secret("client_secret"),
		},
	}
	if s.app.ClientSecret == "" {
		block.Fail("client_secret", "missing; set client_secret or client_secret_file to the value of the app's secret")
	}
	rule := block.Required("rule_id", "the data collection rule's immutable id, which starts with dcr-")
	if !rulePattern.MatchString(rule) {
		block.Fail("rule_id", "not an immutable id; copy immutableId, which starts with dcr-, from the rule's JSON view")
	}
	if !streamPattern.MatchString(s.stream) {
		block.Fail("stream", "not a stream's name; copy it from the rule's streamDeclarations, such as %s", defaultStream)
	}
	s.callURL = endpoint.JoinPath("dataCollectionRules", rule, "streams", s.stream).String() + "?api-version=2023-01-01"
	return s
}

// readEndpoint returns an empty URL after a mistake.
func readEndpoint(block *setting.Block) *url.URL {
	endpoint := transport.ReadGuardedURL(block, "endpoint")
	switch {
	case endpoint == nil:
		block.Fail("endpoint", "missing; set the logs ingestion URL of the rule or of its data collection endpoint")
	case endpoint.RawQuery != "" || endpoint.ForceQuery || endpoint.Fragment != "" ||
		strings.Contains(strings.ToLower(endpoint.Path), "/datacollectionrules"):
		block.Fail("endpoint", "holds more than the endpoint; remove all after the host, and set rule_id and stream")
	default:
		return endpoint
	}
	return &url.URL{}
}

func readCloud(block *setting.Block, endpoint *url.URL) cloud {
	var names []string
	for _, c := range clouds {
		names = append(names, c.name)
	}
	named, chosen := block.Choice("cloud", "", names...), clouds[0]
	host := strings.TrimSuffix(strings.ToLower(endpoint.Hostname()), ".")
	for _, c := range clouds {
		if strings.HasSuffix(host, "."+c.monitorDomain) {
			if named != "" && named != c.name {
				block.Fail("cloud", "the endpoint is in the %s cloud; remove this key, or change the endpoint", c.name)
			}
			return c
		}
		if c.name == named {
			chosen = c
		}
	}
	return chosen
}

func readTokenURL(block *setting.Block, cloud cloud) string {
	directory, given := block.String("directory_id", ""), transport.ReadGuardedURL(block, "token_url")
	switch {
	case directory != "" && block.Has("token_url"):
		block.Fail("token_url", "directory_id is set too; keep one of them")
	case given != nil:
		return given.String()
	case block.Has("token_url"): // Its mistake is reported already.
	case directory == "":
		block.Fail("directory_id", "missing; set the app registration's Directory (tenant) ID, or token_url")
	case !entra.IsDirectory(directory):
		block.Fail("directory_id", "neither an id nor a domain; copy the app registration's Directory (tenant) ID")
	}
	return cloud.login.TokenURL(directory)
}
