// Package all lists the types of sink.
package all

import (
	"auditshipper/internal/sinks"
	"auditshipper/internal/sinks/archive"
	"auditshipper/internal/sinks/elasticsearch"
	"auditshipper/internal/sinks/file"
	"auditshipper/internal/sinks/sentinel"
	"auditshipper/internal/sinks/syslog"
)

// Types holds each sink by the name that `type` gives it.
var Types = map[string]sinks.Configure{
	"archive":       archive.Configure,
	"elasticsearch": elasticsearch.Configure,
	"file":          file.Configure,
	"sentinel":      sentinel.Configure,
	"syslog":        syslog.Configure,
}
