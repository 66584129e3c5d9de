package verify

import (
	"auditshipper/internal/archive"
	"auditshipper/internal/archive/scan"
)

// Policy is what an auditor knows from outside the archive, or asks of it. Each part is optional.
type Policy struct {
	scan.Trust
	// Sealed is a range, with both ends, of which every day must be sealed. If it
	// names tenants, the report names no other.
	Sealed *archive.Selection
	// CheckToken, if set, requires a time stamp for each sealed day of the range, or of the whole archive.
	CheckToken TokenCheck
	// Strict makes an unfinished write a fault.
	Strict bool
	// Complete fails on any exception.
	Complete bool
}
