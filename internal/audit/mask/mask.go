// Package mask hides people in a record. For example, with Users and Addresses,
//
//	{"actionUser":"ann@contoso.com","clientIP":"203.0.113.7","comment":"for bob@contoso.com"}
//
// becomes
//
//	{"actionUser":"u-5f0c…","clientIP":"203.0.113.0","comment":"for u-91be…"}
//
// What is not masked keeps its bytes.
package mask

import (
	"bytes"
	"net/netip"

	"auditshipper/internal/audit"
	"auditshipper/internal/audit/format"
)

// Options say what to mask.
type Options struct {
	Key Key
	// Users replaces names and e-mail addresses with pseudonyms.
	Users bool
	// Addresses cuts each address in clientIP to its network.
	Addresses bool
	// Drop names members to remove. Dots lead into objects.
	Drop []string
}

// Masker masks records. It is not safe for concurrent use.
type Masker struct {
	hasher
	options Options
	drop    [][]byte

	// The rest is about the record at hand, and keeps its memory for the next.
	members   []member
	terms     []term
	addresses []netip.AddrPort
	text      []byte
	folded    view
	userTerms map[string][]term
}

// New returns a Masker. The options need a key.
func New(options Options) *Masker {
	m := &Masker{hasher: newHasher(options.Key), options: options, userTerms: map[string][]term{}}
	for _, name := range options.Drop {
		m.drop = append(m.drop, []byte(name))
	}
	return m
}

// member is a name and a value of the record, as JSON.
type member struct {
	name, value []byte
	role        role
}

// role says how a member is masked.
type role uint8

const (
	undocumented role = iota
	// documented members keep their names, even if a user is called "status".
	documented
	userName
	clientIP
	actionTime
)

// Append appends the masked record.
func (m *Masker) Append(dst, record []byte) []byte {
	m.members, m.terms = m.members[:0], m.terms[:0]
	if len(record) == 0 || record[0] != '{' {
		return m.appendJSON(dst, without(record, m.drop))
	}
	// A name may be mentioned before its own member, and that member may be dropped.
	for name, value := range audit.Members(record) {
		found := member{name, value, m.roleOf(name)}
		m.members = append(m.members, found)
		m.addTerms(found)
	}
	dst = append(dst, '{')
	for _, found := range m.members {
		var dropped bool
		found.value, dropped = m.dropFrom(found)
		if dropped {
			continue
		}
		if dst[len(dst)-1] != '{' {
			dst = append(dst, ',')
		}
		dst = m.appendMember(dst, found)
	}
	return append(dst, '}')
}

func (m *Masker) roleOf(name []byte) role {
	known, ok := audit.MemberNamed(name[1 : len(name)-1])
	if !ok {
		known, ok = audit.MemberNamedInAnyCase(string(audit.AppendText(nil, name)))
	}
	switch {
	case !ok:
		return undocumented
	case m.options.Users && (known == audit.ActionUser || known == audit.PartnerTenantOwner):
		return userName
	case m.options.Addresses && known == audit.ClientIP:
		return clientIP
	case known == audit.ActionTime:
		return actionTime
	}
	return documented
}

// textOf returns what a value says, until the next call.
func (m *Masker) textOf(value []byte) []byte {
	m.text = audit.AppendText(m.text[:0], value)
	return m.text
}

func (m *Masker) appendMember(dst []byte, found member) []byte {
	if found.role == undocumented {
		dst = m.appendString(dst, found.name)
	} else {
		dst = append(dst, found.name...)
	}
	dst = append(dst, ':')
	switch {
	case isEmpty(found.value), found.role == actionTime && isTime(found.value):
		return append(dst, found.value...)
	case found.role == userName:
		return append(append(append(dst, '"'), m.Pseudonym(m.textOf(found.value))...), '"')
	case found.role == clientIP:
		return m.appendNetworks(dst, found.value)
	}
	return m.appendJSON(dst, found.value)
}

func isEmpty(value []byte) bool { return string(value) == "null" || string(value) == `""` }

// isTime spares a time from the name of a user such as "10".
func isTime(value []byte) bool {
	return !bytes.ContainsFunc(value, func(r rune) bool { return r > ':' && r != 'T' && r != 'Z' })
}

// appendNetworks leaves out ports, and whatever is no address, since that could name a host.
func (m *Masker) appendNetworks(dst, value []byte) []byte {
	dst = append(dst, '"')
	m.addresses = audit.AppendAddresses(m.addresses[:0], m.textOf(value))
	for i, found := range m.addresses {
		if i > 0 {
			dst = append(dst, ", "...)
		}
		dst = networkOf(found.Addr()).AppendTo(dst)
	}
	return append(dst, '"')
}

// networkOf returns the first address of the /24 or the /48.
func networkOf(address netip.Addr) netip.Addr {
	bits := 48
	if address.Is4() {
		bits = 24
	}
	return netip.PrefixFrom(address, bits).Masked().Addr()
}

// appendJSON appends JSON with each of its strings masked, the names of members included.
func (m *Masker) appendJSON(dst, json []byte) []byte {
	for {
		start := bytes.IndexByte(json, '"')
		if start < 0 {
			return append(dst, json...)
		}
		end := audit.StringEnd(json, start)
		dst = m.appendString(append(dst, json[:start]...), json[start:end])
		json = json[end:]
	}
}

// appendString appends a JSON string, masked.
func (m *Masker) appendString(dst, quoted []byte) []byte {
	if !m.mayHoldMention(quoted) {
		return append(dst, quoted...)
	}
	text := audit.AppendText(make([]byte, 0, len(quoted)), quoted)
	var masked []byte
	if audit.EmbeddedJSON(text) != nil {
		masked = m.appendJSON(nil, text) // String by string, so that it stays valid.
	} else {
		masked = m.replaceMentions(text)
	}
	if bytes.Equal(masked, text) {
		return append(dst, quoted...)
	}
	return format.AppendString(dst, masked)
}
