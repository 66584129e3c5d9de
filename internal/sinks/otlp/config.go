// Package otlp is the sink that sends events as OpenTelemetry log records, over HTTP.
// See docs/sinks/otlp.md.
package otlp

import (
	"net/url"
	"strings"

	"auditshipper/internal/config/secret"
	"auditshipper/internal/config/setting"
	"auditshipper/internal/sinks"
	"auditshipper/internal/sinks/httpsink"
)

const (
	logsPath = "/v1/logs"
	grpcPort = "4317"
)

// recordTime says which time a log record carries.
type recordTime string

const (
	eventTime recordTime = "event"
	sentTime  recordTime = "sent"
)

type settings struct {
	http       httpsink.Settings
	url        *url.URL
	headers    httpsink.Headers
	recordTime recordTime
}

// Configure reads the keys that docs/sinks/otlp.md lists.
func Configure(block *setting.Block) sinks.Target {
	s := settings{
		http:       httpsink.ReadSettings(block),
		url:        readURL(block),
		headers:    httpsink.ReadHeaders(block, "Content-Type"),
		recordTime: recordTime(block.Choice("record_time", string(eventTime), string(eventTime), string(sentTime))),
	}
	// Whoever sets record_time has thought about old records.
	warnOfAge := !block.Has("record_time")
	return sinks.Target{Format: appendBody, Open: func(env sinks.Env) (sinks.Sink, error) {
		return &sink{settings: s, env: env, client: s.http.NewClient(s.secrets()...), warnOfAge: warnOfAge}, nil
	}}
}

func readURL(block *setting.Block) *url.URL {
	address := httpsink.ReadSecretURL(block, "the receiver's address, such as https://otel.example.com:4318")
	if address == nil {
		return nil
	}
	if address.Port() == grpcPort {
		block.Warn(block.SecretKey("url"), "port %s is usually for OTLP over gRPC, and this sink uses HTTP; the port for that is usually 4318", grpcPort)
	}
	if address.Path == "" || address.Path == "/" {
		address.Path = logsPath
	}
	return address
}

// secrets leaves out the standard end of the path, or "logs" would be masked in the receiver's reasons.
func (s settings) secrets() []secret.Text {
	address := *s.url
	address.Path = strings.TrimSuffix(address.Path, logsPath)
	address.RawPath = strings.TrimSuffix(address.RawPath, logsPath)
	return httpsink.SecretsIn(&address, s.headers)
}
