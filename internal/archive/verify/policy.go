package verify

import (
	"crypto/ed25519"
	"slices"

	"auditshipper/internal/archive"
)

// Policy is what an auditor knows from outside the archive, or asks of it. Each part is optional.
type Policy struct {
	// Keys are the trusted keys. One of them must have signed each entry.
	Keys []ed25519.PublicKey
	// Head is a hash that the chain must hold.
	Head string
	// Sealed is a range, with both ends, of which every day must be sealed.
	Sealed *archive.Selection
	// Strict makes an unfinished write a fault.
	Strict bool
}

func (p Policy) trusts(key ed25519.PublicKey) bool {
	return len(p.Keys) == 0 || slices.ContainsFunc(p.Keys, func(trusted ed25519.PublicKey) bool { return trusted.Equal(key) })
}

func howSigned(untrusted ed25519.PublicKey) string {
	if len(untrusted) == 0 {
		return "is not signed"
	}
	return "is signed by another key"
}

// judge applies the parts of the policy that need the whole report, and gives the verdict.
func (r *Report) judge(policy Policy, c coverage) {
	if policy.Strict && len(r.Unfinished) > 0 {
		r.addFault(archive.ManifestName, archive.Unfinished, "its last change is not committed, so it was copied during a write, or its end was cut off")
	}
	if policy.Sealed != nil {
		c.requireSealed(r, *policy.Sealed)
	}
	r.OK = len(r.Faults) == 0
}
