package match

import (
	"net/netip"

	"auditshipper/internal/audit"
)

// Candidate is an event to be matched. Its record is parsed on demand, and at most once.
type Candidate struct {
	audit.Event
	fields audit.Fields
	parsed bool

	// These are reused, so that matching allocates nothing.
	derived   [64]byte
	folded    []byte
	addresses []netip.AddrPort
}

// Reset makes c another event, and keeps its memory for reuse.
func (c *Candidate) Reset(event audit.Event) { c.Event, c.parsed = event, false }

// Fields returns the record's members, which are valid until the next Reset.
func (c *Candidate) Fields() *audit.Fields {
	if !c.parsed {
		c.fields.Read(c.Record)
		c.parsed = true
	}
	return &c.fields
}

// Addresses returns the addresses in the record's clientIP, which are valid until the next Reset.
func (c *Candidate) Addresses() []netip.AddrPort {
	c.addresses = audit.AppendAddresses(c.addresses[:0], c.Fields().Text(audit.ClientIP))
	return c.addresses
}
