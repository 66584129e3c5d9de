// Package condition names what can be wrong with a collector. A condition is wrong
// now, and stays so until it is fixed. Every report of health is made from a List.
package condition

import (
	"slices"
	"strings"
	"time"
)

// Code is the kind of a condition. Codes are released, and docs/reference/conditions.md lists them.
type Code string

// These are errors: a record may be missing somewhere, or soon will be.
const (
	TenantFailing     Code = "tenant_failing"
	TenantBehind      Code = "tenant_behind"
	TenantMismatch    Code = "tenant_mismatch"
	Gap               Code = "gap"
	SourceShrank      Code = "source_shrank"
	SinkFailing       Code = "sink_failing"
	SinkBehind        Code = "sink_behind"
	SinkHeld          Code = "sink_held"
	DeadLetters       Code = "dead_letters"
	SpoolFull         Code = "spool_full"
	ArchiveFaulty     Code = "archive_faulty"
	ArchiveIncomplete Code = "archive_incomplete"
	MirrorBehind      Code = "mirror_behind"
	MirrorFaulty      Code = "mirror_faulty"
	StateLost         Code = "state_lost"
	DiskFull          Code = "disk_full"
)

// These are warnings.
const (
	ConfigNotLoaded     Code = "config_not_loaded"
	CertificateExpiring Code = "certificate_expiring"
	ClockSkew           Code = "clock_skew"
	NoRecords           Code = "no_records"
	RetentionWaiting    Code = "retention_waiting"
	DaysUnsealable      Code = "days_unsealable"
	MirrorHidden        Code = "mirror_hidden"
	StampBehind         Code = "stamp_behind"
	HeartbeatFailing    Code = "heartbeat_failing"
)

// Severity says whether a condition fails `status --max-lag` and `once`.
type Severity string

// Only an error does.
const (
	Error   Severity = "error"
	Warning Severity = "warning"
)

// Condition concerns the whole collector unless it has a Tenant, a Sink or both.
type Condition struct {
	Code     Code     `json:"code"`
	Severity Severity `json:"severity"`
	// Since is when it was first noticed.
	Since   time.Time `json:"since"`
	Message string    `json:"message"`
	Fix     string    `json:"fix"`
	Tenant  string    `json:"tenant,omitempty"`
	Sink    string    `json:"sink,omitempty"`
}

// NewError returns a condition of that severity.
func NewError(code Code, message, fix string) Condition {
	return Condition{Code: code, Severity: Error, Message: message, Fix: fix}
}

// NewWarning returns a condition of that severity.
func NewWarning(code Code, message, fix string) Condition {
	return Condition{Code: code, Severity: Warning, Message: message, Fix: fix}
}

// OfTenant returns the condition with that tenant.
func (c Condition) OfTenant(name string) Condition {
	c.Tenant = name
	return c
}

// OfSink returns the condition with that sink.
func (c Condition) OfSink(name string) Condition {
	c.Sink = name
	return c
}

// IsOfSink reports whether it concerns the sink. With a tenant, it must concern that tenant's own archive there.
func (c Condition) IsOfSink(name, tenant string) bool {
	return strings.EqualFold(c.Sink, name) && (tenant == "" || strings.EqualFold(c.Tenant, tenant))
}

// Title is the code and whom it concerns, such as "gap, tenant contoso". It stays the
// same while the condition holds, whereas the message may change.
func (c Condition) Title() string {
	parts := []string{string(c.Code)}
	if c.Sink != "" {
		parts = append(parts, "sink "+c.Sink)
	}
	if c.Tenant != "" {
		parts = append(parts, "tenant "+c.Tenant)
	}
	return strings.Join(parts, ", ")
}

// Text is the message and the fix on one line.
func (c Condition) Text() string { return c.Message + ". " + c.Fix }

// List is all the conditions that hold.
type List []Condition

// Errors leaves out the warnings.
func (l List) Errors() List {
	return slices.DeleteFunc(slices.Clone(l), func(c Condition) bool { return c.Severity != Error })
}

// Has reports whether some condition has the code.
func (l List) Has(code Code) bool {
	return slices.ContainsFunc(l, func(c Condition) bool { return c.Code == code })
}

// Texts returns the Text of each.
func (l List) Texts() (texts []string) {
	for _, c := range l {
		texts = append(texts, c.Text())
	}
	return texts
}
