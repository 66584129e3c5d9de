// Package format writes an event as one line of text.
package format

import (
	"encoding/hex"
	"maps"
	"slices"
	"time"

	"auditshipper/internal/audit"
)

// Format appends an event to dst as one line, without the line's end. The same
// event always gives the same bytes, which the file sink's recovery relies on.
type Format func(dst []byte, event audit.Event) []byte

// Default names the format of a sink that does not choose one.
const Default = "json"

var formats = map[string]Format{
	"cef":  CEF,
	"ecs":  ECS,
	"json": JSON,
	"leef": LEEF,
	"ocsf": OCSF,
	"raw":  Raw,
}

// Names lists the formats.
func Names() []string { return slices.Sorted(maps.Keys(formats)) }

// Named returns the format with one of Names.
func Named(name string) Format { return formats[name] }

// JSON wraps the record with its id, tenant, time and labels.
func JSON(dst []byte, event audit.Event) []byte {
	dst = hex.AppendEncode(append(dst, `{"id":"`...), event.ID[:])
	dst = append(append(dst, `","tenant":"`...), event.Tenant...)
	dst = event.Time.AppendFormat(append(dst, `","time":"`...), time.RFC3339Nano)
	dst = appendLabels(append(dst, '"'), event.Labels)
	dst = append(append(dst, `,"record":`...), event.Record...)
	return append(dst, '}')
}

// Raw is the record alone.
func Raw(dst []byte, event audit.Event) []byte { return append(dst, event.Record...) }
