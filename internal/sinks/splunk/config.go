// Package splunk is the sink that posts events to Splunk's HTTP Event Collector.
// See docs/sinks/splunk.md.
package splunk

import (
	"net/http/cookiejar"
	"regexp"
	"strings"
	"time"
	"unicode"

	"auditshipper/internal/audit/format"
	"auditshipper/internal/config/secret"
	"auditshipper/internal/config/setting"
	"auditshipper/internal/config/timespec"
	"auditshipper/internal/sinks"
	"auditshipper/internal/sinks/httpsink"
)

// defaultLimits keep a request under the 1 MB that older collectors take.
var defaultLimits = httpsink.Limits{Events: 1000, Bytes: 512 << 10}

type settings struct {
	httpsink.Limits
	http httpsink.Settings
	// collector is the URL up to and with /services/collector.
	collector   string
	token       secret.Text
	metadata    metadata
	gzip        bool
	acknowledge bool
	ackTimeout  time.Duration
}

// Configure reads the keys that docs/sinks/splunk.md lists.
func Configure(block *setting.Block) sinks.Target {
	s := settings{
		Limits:    httpsink.ReadLimits(block, defaultLimits),
		http:      httpsink.ReadSettings(block),
		collector: readCollector(block),
		token:     readToken(block),
		metadata: metadata{
			Index:      readLabel(block, "index", ""),
			Source:     readLabel(block, "source", "auditshipper"),
			Sourcetype: readLabel(block, "sourcetype", "avepoint:audit"),
			Host:       readLabel(block, "host", ""),
		},
		gzip:        block.Bool("gzip", false),
		acknowledge: block.Bool("ack", false),
		ackTimeout:  setting.Parsed(block, "ack_timeout", "5m", timespec.ParsePositiveDuration),
	}
	if block.Has("ack_timeout") && !s.acknowledge {
		block.Fail("ack_timeout", "has no effect without acknowledgement; set ack: true or remove it")
	}
	return sinks.Target{Format: format.JSON, Open: func(sinks.Env) (sinks.Sink, error) {
		envelopePrefix, err := s.metadata.envelopePrefix()
		if err != nil {
			return nil, err
		}
		client := s.http.NewClient(s.token)
		// A load balancer's cookie leads each poll to the collector that took the events.
		client.HTTP.Jar, err = cookiejar.New(nil)
		if err != nil {
			return nil, err
		}
		return &sink{settings: s, client: client, envelopePrefix: envelopePrefix}, nil
	}}
}

const collectorPath = "/services/collector"

var eventEndpoint = regexp.MustCompile(`^(/event)?(/1\.0)?$`)

func readCollector(block *setting.Block) string {
	address := block.URL("url", "https", "http")
	if address == nil {
		block.Fail("url", "missing; set it to the collector's address, such as https://splunk.example.com:8088")
		return ""
	}
	prefix, endpoint, _ := strings.Cut(strings.TrimRight(address.EscapedPath(), "/"), collectorPath)
	switch {
	case address.User != nil:
		block.Fail("url", "holds a user or password; remove the part before the @, and set token")
	case address.RawQuery != "" || address.Fragment != "":
		block.Fail("url", "holds a query or a fragment; remove all from the ? or #")
	case !eventEndpoint.MatchString(endpoint):
		block.Fail("url", "names an endpoint that does not take JSON events; end it at %s", collectorPath)
	}
	return address.Scheme + "://" + strings.ReplaceAll(address.Host, "%", "%25") + prefix + collectorPath
}

func readToken(block *setting.Block) secret.Text {
	token := block.Secret("token")
	switch {
	case !block.HasSecret("token"):
		block.Fail("token", "missing; set token or token_file to the value of an HTTP Event Collector token")
	case strings.ContainsFunc(string(token), func(r rune) bool { return r <= ' ' || r > '~' }):
		block.Fail("token", "holds a space or another character that no token has; give just its value, without the word Splunk")
	}
	return token
}

func readLabel(block *setting.Block, key, fallback string) string {
	label := strings.TrimSpace(block.String(key, fallback))
	if strings.ContainsFunc(label, unicode.IsControl) {
		block.Fail(key, "holds a line break or another control character; remove it")
	}
	return label
}
