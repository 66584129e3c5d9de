package otlp

import (
	"time"

	commonpb "go.opentelemetry.io/proto/slim/otlp/common/v1"
	logspb "go.opentelemetry.io/proto/slim/otlp/logs/v1"
	"google.golang.org/protobuf/proto"

	"auditshipper/internal/audit"
)

const (
	// maxRequestBytes is before gzip, and is under nginx's default limit of 1 MiB.
	maxRequestBytes = 1_000_000
	// maxRequestRecords is Datadog's limit.
	maxRequestRecords = 1000
	// framingBytes is the most that a message's tag and length take.
	framingBytes = 4
)

// request holds the leading events of a batch.
type request struct {
	// logs is encoded exactly as an ExportLogsServiceRequest is.
	logs      *logspb.LogsData
	events    []audit.Event
	shortened int64
}

// pack takes as many events as fit one request, and at least one.
func pack(events []audit.Event, choice recordTime, now time.Time) request {
	r := request{logs: &logspb.LogsData{}}
	// A sink gives all events of a tenant the same labels, and so one resource.
	byTenant := map[string]*logspb.ResourceLogs{}
	size := 0
	for i, event := range events {
		// Records that differ in time keep their order at the receiver, and can be paged through.
		record, shortened := logRecordOf(event, choice, now.Add(time.Duration(i)))
		size += framingBytes + proto.Size(record)
		group, known := byTenant[event.Tenant]
		if !known {
			group = newGroup(event)
			size += 2*framingBytes + proto.Size(group)
		}
		if i > 0 && (i == maxRequestRecords || size > maxRequestBytes) {
			break
		}
		if !known {
			byTenant[event.Tenant] = group
			r.logs.ResourceLogs = append(r.logs.ResourceLogs, group)
		}
		scope := group.ScopeLogs[0]
		scope.LogRecords = append(scope.LogRecords, record)
		r.events = events[:i+1]
		if shortened {
			r.shortened++
		}
	}
	return r
}

func newGroup(event audit.Event) *logspb.ResourceLogs {
	return &logspb.ResourceLogs{
		Resource:  resourceOf(event),
		ScopeLogs: []*logspb.ScopeLogs{{Scope: &commonpb.InstrumentationScope{Name: serviceName}}},
	}
}
