package mask

import (
	"bytes"
	"net/netip"

	"auditshipper/internal/audit"
)

// identity is a member's value that names a user or an address.
type identity struct {
	// replacement is the JSON text that takes the value's place.
	replacement []byte
	terms       []term
}

// identityIn returns nil for a member that names nobody, or is not to be masked.
func (m *Masker) identityIn(found *audit.RawMember) *identity {
	switch {
	case m.options.Users && (found.Known == audit.ActionUser || found.Known == audit.PartnerTenantOwner):
		return m.users.get(found.Value, m.userIdentity)
	case m.options.Addresses && found.Known == audit.ClientIP:
		return m.addresses.get(found.Value, addressIdentity)
	}
	return nil
}

func (m *Masker) userIdentity(value []byte) *identity {
	if isEmpty(value) {
		return nil
	}
	return &identity{[]byte(`"` + m.Pseudonym(audit.AppendText(nil, value)) + `"`), m.userTerms(value)}
}

// userTerms takes each value of an object or a list for a name.
func (m *Masker) userTerms(value []byte) (terms []term) {
	switch {
	case isEmpty(value):
	case value[0] == '{':
		for _, inner := range audit.Members(value) {
			terms = append(terms, m.userTerms(inner)...)
		}
	case value[0] == '[':
		for element := range audit.Elements(value) {
			terms = append(terms, m.userTerms(element)...)
		}
	default:
		terms = m.spellingsOf(bytes.TrimSpace(audit.AppendText(nil, value)))
	}
	return terms
}

// addressIdentity leaves out ports, and whatever is no address, since that could name a host.
func addressIdentity(value []byte) *identity {
	if isEmpty(value) {
		return nil
	}
	named := &identity{replacement: []byte(`"`)}
	for i, found := range audit.AppendAddresses(nil, audit.AppendText(nil, value)) {
		if i > 0 {
			named.replacement = append(named.replacement, ", "...)
		}
		network := networkOf(found.Addr()).String()
		named.replacement = append(named.replacement, network...)
		named.terms = append(named.terms, newTerm(found.Addr().AppendTo(nil), network, true))
	}
	named.replacement = append(named.replacement, '"')
	return named
}

// networkOf returns the first address of the /24 or the /48.
func networkOf(address netip.Addr) netip.Addr {
	bits := 48
	if address.Is4() {
		bits = 24
	}
	return netip.PrefixFrom(address, bits).Masked().Addr()
}

func isEmpty(value []byte) bool { return string(value) == "null" || string(value) == `""` }
