package file

import (
	"context"
	"time"

	"auditshipper/internal/audit"
	"auditshipper/internal/platform/durable"
)

// Check looks at the path of an event of today. Where that depends on the
// tenant, it reaches the folder that all tenants share.
func (s *sink) Check(context.Context) (string, error) {
	path := s.splitter.path.expand(audit.Event{Tenant: tenantField, Time: time.Now()})
	if isStream(s.disk, path) {
		return "writes to the stream " + path, nil
	}
	return "can write to " + path, durable.CheckWritable(path)
}
