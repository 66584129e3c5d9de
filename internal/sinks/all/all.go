// Package all lists the types of sink.
package all

import (
	"auditshipper/internal/sinks"
	"auditshipper/internal/sinks/archive"
	"auditshipper/internal/sinks/bucket"
	"auditshipper/internal/sinks/chat"
	"auditshipper/internal/sinks/elasticsearch"
	"auditshipper/internal/sinks/file"
	"auditshipper/internal/sinks/kafka"
	"auditshipper/internal/sinks/otlp"
	"auditshipper/internal/sinks/sentinel"
	"auditshipper/internal/sinks/splunk"
	"auditshipper/internal/sinks/syslog"
	"auditshipper/internal/sinks/webhook"
)

// Types holds each sink by the name that `type` gives it.
var Types = map[string]sinks.Configure{
	"archive":       archive.Configure,
	"bucket":        bucket.Configure,
	"elasticsearch": elasticsearch.Configure,
	"file":          file.Configure,
	"kafka":         kafka.Configure,
	"otlp":          otlp.Configure,
	"sentinel":      sentinel.Configure,
	"slack":         chat.ConfigureSlack,
	"splunk_hec":    splunk.Configure,
	"syslog":        syslog.Configure,
	"teams":         chat.ConfigureTeams,
	"webhook":       webhook.Configure,
}
