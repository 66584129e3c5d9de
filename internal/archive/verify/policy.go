package verify

import (
	"crypto/ed25519"

	"auditshipper/internal/archive"
)

// Policy is what an auditor knows from outside the archive, or asks of it. Each part is optional.
type Policy struct {
	// Keys and Head are as in scan.Trust.
	Keys []ed25519.PublicKey
	Head string
	// Sealed is a range, with both ends, of which every day must be sealed. If it
	// names tenants, the report names no other.
	Sealed *archive.Selection
	// Strict makes an unfinished write a fault.
	Strict bool
	// Complete fails on any exception.
	Complete bool
}

// NamesTenants reports whether the report is for some tenants only.
func (p Policy) NamesTenants() bool { return p.Sealed != nil && len(p.Sealed.Tenants) > 0 }
