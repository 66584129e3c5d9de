// Package all lists the types of sink.
package all

import (
	"auditshipper/internal/sinks"
	"auditshipper/internal/sinks/file"
)

// Types holds each sink by the name that `type` gives it.
var Types = map[string]sinks.Configure{
	"file": file.Configure,
}
